"""Where each run's probes are, and whether that is inside the sample."""

from dataclasses import replace

from jaxheat._experiment.description.geometry import HEATER, Depth, OnHeater, Place, Span, spans_of
from jaxheat._experiment.schema import faces, rules
from jaxheat._experiment.schema import sections as schema
from jaxheat._experiment.schema.section import missing
from jaxheat._runtime import units
from jaxheat._runtime.errors import Faults
from jaxheat._runtime.quantity import Quantity

_ROUNDING = 1e-9


def spans(spec: schema.Spec, run: schema.Run) -> list[Span]:
    """Each size is the run's own, or else the sample's."""
    sizes, axes = [], faces.axes(spec)
    for number, axis in enumerate(axes):
        section, name = (run, run.path(axis.size)) if axis.key in run else (spec.sample, axis.size)
        size = getattr(section, axis.key)
        sizes.append(replace(size[number] if isinstance(size, tuple) else size, name=name))
    return spans_of(axes, sizes, faces.bore(spec))


def places(spec: schema.Spec, run: schema.Run) -> dict[int, Place]:
    """Of the sensors that the run uses, by their index."""
    body = spans(spec, run)
    return {
        column: tuple(_settled(stated[number], span) for number, span in enumerate(body))
        for column, stated in _stated(spec, run).items()
    }


def sensor_index(spec: schema.Spec, name: str) -> int | None:
    names = [(sensor.name or "").casefold() for sensor in spec.sensor]
    return names.index(wanted) if (wanted := name.strip().casefold()) in names else None


def used_sensors(spec: schema.Spec, run: schema.Run) -> list[int]:
    listed = {sensor_index(spec, name) for name in run.sensors or ()}
    return [column for column in range(len(spec.sensor)) if column in listed or "sensors" not in run]


def check_places(spec: schema.Spec, faults: Faults) -> None:
    for run in spec.run:
        body = spans(spec, run)
        if not _has_room(spec, body[0], faults):
            continue
        for column, stated in _stated(spec, run).items():
            sensor = spec.sensor[column]
            if len(stated) < len(body):
                faults.add(sensor.path("position"), missing("position", '["0 mm", "10 mm", "0 mm"]'))
            for number, coordinate in stated.items():
                if cause := _outside(spec, coordinate, body[number]):
                    own = sensor.path(coordinate.name.removeprefix(f"{sensor.place}.").split(".")[0])
                    faults.add(run.path("positions") if coordinate.name.startswith("run.") else own, cause)


def _stated(spec: schema.Spec, run: schema.Run) -> dict[int, dict[int, Quantity]]:
    """By sensor and axis. The run's own coordinates come before the sensor's."""
    own, axes = {sensor_index(spec, name): each for name, each in (run.positions or {}).items()}, faces.axes(spec)

    def named(place: schema.Place | None, prefix: str) -> dict[int, Quantity]:
        place = OnHeater("", units.LENGTH, 0.0) if isinstance(place, str) else place
        coordinates = (place,) if isinstance(place, Quantity) else place or ()
        return {i: replace(each, name=f"{prefix}.{axes[i].position}") for i, each in enumerate(coordinates)}

    found = {}
    for column in used_sensors(spec, run):
        sensor, last = spec.sensor[column], len(axes) - 1
        stated: dict[int, Quantity] = {last: Depth(**vars(depth))} if (depth := sensor.optional("depth")) else {}
        stated |= named(sensor.position, sensor.place) | named(own.get(column), run.path(sensor.place))
        if len(axes) == 2:
            stated.setdefault(1, sensor.optional("height") or rules.POSITION.default("0 m", sensor.path("height")))
        found[column] = stated
    return found


def _settled(coordinate: Quantity, span: Span) -> Quantity:
    """An unknown one starts in the middle."""
    middle = (span.start() + span.half_width()) / 2
    value = span.half_width() - middle if isinstance(coordinate, Depth) else middle
    return replace(coordinate, value=value) if coordinate.unknown else coordinate


def _has_room(spec: schema.Spec, span: Span, faults: Faults) -> bool:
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
    elif (lining := faces.layers(spec, span.axis.low)) and sum(each.thickness.value for each in lining) >= bore:
        remedy = "`inner_radius` is the sample's own, and its layers lie within it. Check the units."
        faults.add(lining[-1].path("thickness"), f"the inner face's layers fill the whole bore. {remedy}")
    return bore < radius


def _outside(spec: schema.Spec, coordinate: Quantity, span: Span) -> str:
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
