"""From a document to a checked `Spec`, and what its sections mean together. No log is opened."""

from collections.abc import Iterator, Mapping

from jaxheat._experiment.description.geometry import SHAPES, Axis, axes_of
from jaxheat._experiment.schema.cans import with_inside_size
from jaxheat._experiment.schema.faces import check_faces, has_unlike_ends
from jaxheat._experiment.schema.places import check_places, sensor_index, used_sensors
from jaxheat._experiment.schema.section import Context, missing
from jaxheat._experiment.schema.sections import FORMAT, Run, Spec
from jaxheat._experiment.schema.syntax import is_list
from jaxheat._runtime import units
from jaxheat._runtime.documents import Document
from jaxheat._runtime.errors import Faults, did_you_mean


def validate(document: Document, source: str, *, needs_sensors: bool = True, limits: bool = True) -> Spec:
    """Without `limits`, only what cannot be understood is a fault."""
    faults, version = Faults(source), document.get("format", FORMAT)
    if isinstance(version, bool) or version not in (FORMAT, str(FORMAT)):
        faults.add("format", f"{version!r} is not a format that this jaxheat reads. Use {FORMAT}, or upgrade.")
        faults.raise_any()
    document = with_inside_size(document, faults) if limits else document
    keys = {key: value for key, value in document.items() if key not in ("format", "sensor")}
    if needs_sensors or document.get("sensor"):
        keys["sensor"] = document.get("sensor", [])
    context = Context(faults, *_body(document), limits)
    spec = Spec.model_validate(keys, context=context)
    if limits and spec.sample and spec.run:
        _check_sizes(spec, context)
        _check_sensors(spec, context)
        _check_groups(spec, faults)
        if context.shape and spec.surface is not None:
            check_faces(spec, faults)
        if not faults.lines:
            check_places(spec, faults)
    faults.raise_any()
    return spec


def _body(document: Document) -> tuple[str, tuple[Axis, ...]]:
    """A place cannot be read without these. If the shape has a fault, it is "", and the axes follow the size's key."""
    sample, runs = document.get("sample"), document.get("run")
    sample = sample if isinstance(sample, Mapping) else {}
    tables = [each for each in (sample, *(runs if is_list(runs) else [runs])) if isinstance(each, Mapping)]  # type: ignore[misc]
    shape = word if (word := str(sample.get("shape")).strip().lower()) in SHAPES else ""
    likely = "brick" if "size" in sample else "slab" if "thickness" in sample else SHAPES[0]
    faced = (each for each in (document.get("surface"), *tables) if isinstance(each, Mapping))
    return shape, axes_of(shape or likely, any("length" in each for each in tables), has_unlike_ends(faced))


def _check_sizes(spec: Spec, context: Context) -> None:
    """A shared size may be left out only if every run has its own."""
    for key in (axis.key for axis in context.axes if not all(axis.key in run for run in spec.run)):
        spec.sample.require(key, context)


def _check_sensors(spec: Spec, context: Context) -> None:
    if spec.sensor is None or not all(sensor.name for sensor in spec.sensor):
        return
    for column, sensor in enumerate(spec.sensor):
        if sensor_index(spec, sensor.name) != column:
            cause = f'another sensor is called "{sensor.name}".'
            context.faults.add(f"sensor.{column + 1}.name", f"{cause} Give each its own name.")
    for run in spec.run:
        for key, message in _unmatched(spec, run):
            context.faults.add(run.path(key), message)
        placed = {sensor_index(spec, name) for name in run.positions or ()}
        for column in used_sensors(spec, run) if run.positions is not None or "positions" not in run else ():
            by_depth = "depth" in spec.sensor[column] and len(context.axes) == 1
            if "position" not in spec.sensor[column] and column not in placed and not by_depth:
                example = '["0 mm", "10 mm", "0 mm"]' if len(context.axes) == 3 else f'"{units.LENGTH.example}"'
                context.faults.add(spec.sensor[column].path("position"), missing("position", example))


def _check_groups(spec: Spec, faults: Faults) -> None:
    names = [run.group for run in spec.run if run.group]
    for run in spec.run:
        if names and "group" not in run:
            faults.add(run.path("group"), f'other runs have a group. Give this one too, like group = "{names[0]}".')
        elif run.group and (first := next(e for e in names if e.casefold() == run.group.casefold())) != run.group:
            faults.add(run.path("group"), f'"{run.group}" differs from "{first}" only in case. Spell them one way.')
    spread = spec.conductivity.between_runs if spec.conductivity else None
    if spread and spread.unknown and len(spec.run) <= max(len(set(names)), 1):
        faults.add(
            "conductivity.between_runs",
            f"a spread shows only among two or more runs{' of one group' * bool(names)}. Give each specimen a [[run]] "
            'of its own, or state the spread, like "3 %".',
        )


def _unmatched(spec: Spec, run: Run) -> Iterator[tuple[str, str]]:
    for key in ("sensors", "positions"):
        for name in getattr(run, key) or ():
            if sensor_index(spec, name) is None:
                known = did_you_mean(name, [sensor.name for sensor in spec.sensor])
                yield key, f'no [[sensor]] is called "{name}". {known} Or add a [[sensor]] of that name.'
            elif run.sensors and sensor_index(spec, name) not in used_sensors(spec, run):
                yield key, f'"{name}" is not among this run\'s `sensors`. Add it there, or remove it here.'
