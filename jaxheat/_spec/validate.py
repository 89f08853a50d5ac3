"""From a document to a checked `Spec`, and what its sections mean together. No log is opened."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from jaxheat._core import units
from jaxheat._core.documents import Document
from jaxheat._core.errors import Faults, did_you_mean
from jaxheat._core.quantity import Quantity
from jaxheat._description.geometry import SHAPES, Axis, Place, axes_of
from jaxheat._spec import rules
from jaxheat._spec.schema import FORMAT, Run, Sensor, Spec
from jaxheat._spec.section import Context, missing
from jaxheat._spec.syntax import is_list


def validate(document: Document, source: str, *, needs_sensors: bool = True, limits: bool = True) -> Spec:
    """Without `limits`, only what cannot be understood is a fault."""
    faults, version = Faults(source), document.get("format", FORMAT)
    if isinstance(version, bool) or version not in (FORMAT, str(FORMAT)):
        faults.add("format", f"{version!r} is not a format that this jaxheat reads. Use {FORMAT}, or upgrade.")
        faults.raise_any()
    keys = {key: value for key, value in document.items() if key not in ("format", "sensor")}
    if needs_sensors or document.get("sensor"):
        keys["sensor"] = document.get("sensor", [])
    context = Context(faults, *_body(document), limits)
    spec = Spec.model_validate(keys, context=context)
    if limits and spec.sample and spec.run:
        _check_shared_keys(spec, context)
        _check_sensors(spec, context)
        if not faults.lines:
            _check_places(spec, faults)
    faults.raise_any()
    return spec


def axes(spec: Spec) -> tuple[Axis, ...]:
    return axes_of(spec.sample.shape, any("length" in each for each in (spec.sample, *spec.run)))


def sizes(spec: Spec, run: Run) -> tuple[Quantity, ...]:
    """Per axis: the run's own, or else the sample's."""
    found = []
    for number, axis in enumerate(axes(spec)):
        section, name = (run, run.path(axis.size)) if axis.key in run else (spec.sample, axis.size)
        size = getattr(section, axis.key)
        found.append(replace(size[number] if isinstance(size, tuple) else size, name=name))
    return tuple(found)


def places(spec: Spec, run: Run) -> dict[int, Place]:
    """Of the sensors that the run uses, by their index. The run's own coordinates come before the sensor's."""
    own, body, found = {_index(spec, name): each for name, each in (run.positions or {}).items()}, axes(spec), {}
    for column in _used(spec, run):
        sensor = spec.sensor[column]
        stated = _named(sensor.position, sensor.place, body) | _named(own.get(column), run.path(sensor.place), body)
        if len(body) == 2:
            stated.setdefault(1, sensor.optional("height") or rules.POSITION.default("0 m", sensor.path("height")))
        half_widths = (size.value * axis.half for size, axis in zip(sizes(spec, run), body, strict=True))
        found[column] = tuple(
            replace(stated[number], value=half_width / 2) if stated[number].unknown else stated[number]
            for number, half_width in enumerate(half_widths)
        )
    return found


def _named(place: Quantity | Place | None, prefix: str, body: tuple[Axis, ...]) -> dict[int, Quantity]:
    coordinates = (place,) if isinstance(place, Quantity) else place or ()
    return {i: replace(each, name=f"{prefix}.{body[i].position}") for i, each in enumerate(coordinates)}


def _index(spec: Spec, name: str) -> int | None:
    names = [(sensor.name or "").casefold() for sensor in spec.sensor]
    return names.index(wanted) if (wanted := name.strip().casefold()) in names else None


def _used(spec: Spec, run: Run) -> list[int]:
    listed = {_index(spec, name) for name in run.sensors or ()}
    return [column for column in range(len(spec.sensor)) if column in listed or "sensors" not in run]


def _body(document: Document) -> tuple[str, tuple[Axis, ...]]:
    """A place cannot be read without these. If the shape has a fault, it is "", and the axes follow the size's key."""
    sample, runs = document.get("sample"), document.get("run")
    sample = sample if isinstance(sample, Mapping) else {}
    tables = [each for each in (sample, *(runs if is_list(runs) else [runs])) if isinstance(each, Mapping)]  # type: ignore[misc]
    shape = word if (word := str(sample.get("shape")).strip().lower()) in SHAPES else ""
    likely = "brick" if "size" in sample else "slab" if "thickness" in sample else SHAPES[0]
    return shape, axes_of(shape or likely, any("length" in each for each in tables))


def _check_shared_keys(spec: Spec, context: Context) -> None:
    """A shared key may be left out only if every run has its own."""
    for section, key in (*((spec.sample, axis.key) for axis in context.axes), (spec.surface, "heat_transfer")):
        if section is not None and not all(key in run for run in spec.run):
            section.require(key, context)


def _check_sensors(spec: Spec, context: Context) -> None:
    if spec.sensor is None or not all(sensor.name for sensor in spec.sensor):
        return
    for column, sensor in enumerate(spec.sensor):
        if _index(spec, sensor.name) != column:
            cause = f'another sensor is called "{sensor.name}".'
            context.faults.add(f"sensor.{column + 1}.name", f"{cause} Give each its own name.")
    for run in spec.run:
        for key, message in _unmatched(spec, run):
            context.faults.add(run.path(key), message)
        placed = {_index(spec, name) for name in run.positions or ()}
        for column in _used(spec, run) if run.positions is not None or "positions" not in run else ():
            if "position" not in spec.sensor[column] and column not in placed:
                example = '["0 mm", "10 mm", "0 mm"]' if len(context.axes) == 3 else f'"{units.LENGTH.example}"'
                context.faults.add(spec.sensor[column].path("position"), missing("position", example))


def _unmatched(spec: Spec, run: Run) -> Iterator[tuple[str, str]]:
    for key in ("sensors", "positions"):
        for name in getattr(run, key) or ():
            if _index(spec, name) is None:
                known = did_you_mean(name, [sensor.name for sensor in spec.sensor])
                yield key, f'no [[sensor]] is called "{name}". {known} Or add a [[sensor]] of that name.'
            elif run.sensors and _index(spec, name) not in _used(spec, run):
                yield key, f'"{name}" is not among this run\'s `sensors`. Add it there, or remove it here.'


def _check_places(spec: Spec, faults: Faults) -> None:
    for run in spec.run:
        for column, place in places(spec, run).items():
            for position, size, axis in zip(place, sizes(spec, run), axes(spec), strict=True):
                if position.value > (half_width := size.value * axis.half) * (1 + 1e-9) and not size.unknown:
                    along = {"length": " along its length", "size": f" along edge {axis.size[-1]}"}.get(axis.key, "")
                    faults.add(
                        _key_of(position, spec.sensor[column], run, axis),
                        f"{position.value * 1e3:g} mm is outside the sample, whose surface is {half_width * 1e3:g} mm "
                        f"from its centre{along}. Measure the position from the centre. A probe in a wall or in the "
                        "bath is no [[sensor]].",
                    )


def _key_of(position: Quantity, sensor: Sensor, run: Run, axis: Axis) -> str:
    return run.path("positions") if position.name.startswith("run.") else sensor.path(axis.position.split(".")[0])
