"""Where each run's probes are, and whether that is inside the sample."""

from dataclasses import replace

from jaxheat._experiment.description.geometry import HEATER, Depth, OnHeater, Place, Span, spans_of
from jaxheat._experiment.schema import faces, rules
from jaxheat._experiment.schema import sections as schema
from jaxheat._experiment.schema.section import missing
from jaxheat._runtime import units
from jaxheat._runtime.errors import Faults
from jaxheat._runtime.quantity import Quantity

_ROUNDING = 1e-9  # of the half-width: how far outside a probe on the surface may seem


def spans(spec: schema.Spec, run: schema.Run) -> list[Span]:
    """The sample along each axis. Each size is the run's own, or else that of `[sample]`."""
    sizes, axes = [], faces.axes(spec)
    for number, axis in enumerate(axes):
        section, name = (run, run.path(axis.size)) if axis.key in run else (spec.sample, axis.size)
        size = getattr(section, axis.key)
        sizes.append(replace(size[number] if isinstance(size, tuple) else size, name=name))
    return spans_of(axes, sizes, faces.bore(spec))


def places(spec: schema.Spec, run: schema.Run) -> dict[int, Place]:
    """The position of each sensor that the run uses, by its index."""
    body = spans(spec, run)
    return {
        column: tuple(_with_starting_value(coordinates[number], span) for number, span in enumerate(body))
        for column, coordinates in _coordinates(spec, run).items()
    }


def sensor_index(spec: schema.Spec, name: str) -> int | None:
    names = [(sensor.name or "").casefold() for sensor in spec.sensor]
    return names.index(wanted) if (wanted := name.strip().casefold()) in names else None


def used_sensors(spec: schema.Spec, run: schema.Run) -> list[int]:
    """The indices of the run's sensors: those that it lists, or else all."""
    listed = {sensor_index(spec, name) for name in run.sensors or ()}
    return [column for column in range(len(spec.sensor)) if column in listed or "sensors" not in run]


def check_places(spec: schema.Spec, faults: Faults) -> None:
    for run in spec.run:
        body = spans(spec, run)
        if not _has_room(spec, body[0], faults):
            continue
        for column, coordinates in _coordinates(spec, run).items():
            sensor = spec.sensor[column]
            if len(coordinates) < len(body):
                faults.add(sensor.path("position"), missing("position", '["0 mm", "10 mm", "0 mm"]'))
            for number, coordinate in coordinates.items():
                if cause := _why_outside(spec, coordinate, body[number]):
                    sensor_path = sensor.path(coordinate.name.removeprefix(f"{sensor.place}.").split(".")[0])
                    faults.add(run.path("positions") if coordinate.name.startswith("run.") else sensor_path, cause)


def _coordinates(spec: schema.Spec, run: schema.Run) -> dict[int, dict[int, Quantity]]:
    """The stated coordinates, by sensor and then by axis. A run's `positions` override the sensor's."""
    run_positions = {sensor_index(spec, name): place for name, place in (run.positions or {}).items()}
    axes = faces.axes(spec)

    def named(place: schema.Place | None, prefix: str) -> dict[int, Quantity]:
        place = OnHeater("", units.LENGTH, 0.0) if isinstance(place, str) else place
        coordinates = (place,) if isinstance(place, Quantity) else place or ()
        return {i: replace(coordinate, name=f"{prefix}.{axes[i].position}") for i, coordinate in enumerate(coordinates)}

    by_sensor = {}
    for column in used_sensors(spec, run):
        sensor, last = spec.sensor[column], len(axes) - 1
        by_axis: dict[int, Quantity] = {last: Depth(**vars(depth))} if (depth := sensor.optional("depth")) else {}
        by_axis |= named(sensor.position, sensor.place) | named(run_positions.get(column), run.path(sensor.place))
        if len(axes) == 2:
            by_axis.setdefault(1, sensor.optional("height") or rules.POSITION.default("0 m", sensor.path("height")))
        by_sensor[column] = by_axis
    return by_sensor


def _with_starting_value(coordinate: Quantity, span: Span) -> Quantity:
    """Give an unknown coordinate the middle of its span as its central value."""
    middle = (span.start() + span.half_width()) / 2
    value = span.half_width() - middle if isinstance(coordinate, Depth) else middle
    return replace(coordinate, value=value) if coordinate.unknown else coordinate


def _has_room(spec: schema.Spec, span: Span, faults: Faults) -> bool:
    """Whether the bore leaves room for a sample. If not, or if its layers fill it, add a fault."""
    if span.bore is None:
        return True
    bore, radius = span.bore.value, span.half_width()
    if bore >= radius:
        place, what = ("heater.radius", "heater") if spec.heater else ("sample.inner_radius", "bore")
        faults.add(
            place,
            f"the {what} is as wide as the sample or wider: its radius is {bore * 1e3:g} mm, and the sample's is "
            f"{radius * 1e3:g} mm. Check both units, and that neither is a diameter.",
        )
    elif (lining := faces.layers(spec, span.axis.low)) and sum(layer.thickness.value for layer in lining) >= bore:
        remedy = "`inner_radius` is the sample's own, and its layers lie within it. Check the units."
        faults.add(lining[-1].path("thickness"), f"the inner face's layers fill the whole bore. {remedy}")
    return bore < radius


def _why_outside(spec: schema.Spec, coordinate: Quantity, span: Span) -> str:
    """The message for a coordinate that is outside the sample, or "" if it is inside."""
    if isinstance(coordinate, OnHeater):
        return "" if spec.heater else "there is no [heater]. Add that section, or give the probe's distance."
    at, half_width = span.from_centre(coordinate), span.half_width()
    opening, slack = f"{coordinate.value * 1e3:g} mm is outside the sample", _ROUNDING * half_width
    if coordinate.unknown or span.size.unknown:
        return ""
    if span.bore and not span.bore.unknown and at < span.start() - slack:
        remedy = f'For a probe in the heater, write "{HEATER}".' if spec.heater else "Measure it from the centre."
        return f"{opening}, which begins {span.start() * 1e3:g} mm from the centre. {remedy}"
    if abs(at) <= half_width + slack:
        return ""
    elsewhere = "A probe in a wall or in the bath is no [[sensor]]."
    if isinstance(coordinate, Depth):
        return f"{opening}, which is {span.size.value * 1e3:g} mm deep. Measure from its own top face. {elsewhere}"
    along = {"length": " along its length", "size": f" along edge {span.axis.size[-1]}"}.get(span.axis.key, "")
    return (
        f"{opening}, whose surface is {half_width * 1e3:g} mm from its centre{along}. "
        f"Measure the position from the centre. {elsewhere}"
    )
