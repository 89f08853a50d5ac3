"""An experiment's sections, checked one by one and then against each other."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat._core.errors import InputError
from jaxheat._core.quantity import Quantity
from jaxheat._core.units import ATMOSPHERE
from jaxheat._description import geometry
from jaxheat._description import sample as samples
from jaxheat._description import wall as walls
from jaxheat._description.description import FORMAT, Conductivity, Description, Numerics, Sensor, Slope
from jaxheat._description.drive import TRANSDUCER_NOISE
from jaxheat._description.geometry import Axis
from jaxheat._description.inactivation import KEYS as INACTIVATION_KEYS
from jaxheat._description.inactivation import read_inactivation
from jaxheat._experiment import runs
from jaxheat._experiment.consistency import check_body, check_material
from jaxheat._experiment.priors import SMOOTH_PIECES, check_paper_prior
from jaxheat._spec import rules
from jaxheat._spec.section import Faults, Section, column_reference

_MOST_PIECES = 60
_ROOM = 293.15  # stands in while the runs have faults


def parse(document: Mapping[str, Any], source: str, folder: Path, *, needs_sensors: bool = True) -> Description:
    """The description of `document`, whose paths are relative to `folder`."""
    faults = Faults(source)
    version = document.get("format", FORMAT)
    if isinstance(version, bool) or version != FORMAT:
        faults.add("format", f"{version!r} is not a format that this jaxheat reads. Use {FORMAT}, or upgrade.")
        faults.raise_any()
    top = Section(document, "", faults, "format sample wall surface conductivity sensor run inactivation numerics")

    def section(name: str, keys: str) -> Section:
        return Section(document.get(name, {}), name, faults, keys)

    sample_section, surface = section("sample", samples.KEYS), section("surface", "heat_transfer")
    sensor_keys = "name column position height noise offset correlation lag"
    sensor_sections = top.sections("sensor", sensor_keys) if needs_sensors or top.raw.get("sensor") else []
    run_sections = top.sections("run", runs.KEYS)
    shape, axes = _shape(sample_section, run_sections)
    sensors = _sensors(sensor_sections, shape, axes)

    def stating(shared: Section, key: str) -> Section:
        """The shared section, unless it may leave the key out because every run has its own."""
        needless = key not in shared and run_sections and all(key in each for each in run_sections)
        return run_sections[0] if needless else shared

    sizes = tuple(geometry.read_size(stating(sample_section, axis.key), axis) for axis in axes)
    shared = runs.Shared(axes, sizes, runs.read_heat_transfer(stating(surface, "heat_transfer")), sensors)
    good_runs = tuple(filter(None, [runs.read_run(each, shared, folder) for each in run_sections]))
    conductivity = _conductivity(
        section("conductivity", "prior atmospheric pieces at_temperature temperature_slope assumed"),
        [run.initial_temperature.value for run in good_runs],
        "material" in sample_section,
    )
    sample = samples.read_sample(sample_section, shape, axes, conductivity.at_temperature)
    numerics = _numerics(section("numerics", "method modes points steps"))
    wall = walls.read_wall(section("wall", walls.KEYS)) if top.get("wall", walls.one_table) else None
    kinetics = read_inactivation(section("inactivation", INACTIVATION_KEYS)) if "inactivation" in top else None
    description = Description(source, sample, conductivity, sensors, good_runs, numerics, wall, kinetics)
    if any(run.pressure_changes for run in good_runs):
        highest = max(description.pressure_range[1], ATMOSPHERE + TRANSDUCER_NOISE)
        description = replace(description, sample=samples.with_heating_factor(sample, highest))
    if good_runs:
        check_material(description, faults)
    check_body(description, faults)
    faults.raise_any()
    if conductivity.prior == "paper":
        check_paper_prior(description, faults)
    faults.raise_any()
    if conductivity.slope and not description.pressure_varies:
        return replace(description, conductivity=replace(conductivity, slope=replace(conductivity.slope, change=None)))
    return description


def _shape(sample: Section, run_sections: list[Section]) -> tuple[str, tuple[Axis, ...]]:
    shape, sections = sample.word("shape", geometry.SHAPES, required=True), [sample, *run_sections]
    if str(sample.raw.get("shape")).strip().lower() == shape:
        for each in sections:
            geometry.refuse_other_sizes(each, shape)
    else:  # it has a fault, so follow the size's key, to report no others that are not there
        shape = "brick" if "size" in sample else "slab" if "thickness" in sample else shape
    return shape, geometry.axes_of(shape, any("length" in each for each in sections))


def _sensors(sections: list[Section], shape: str, axes: tuple[Axis, ...]) -> tuple[Sensor, ...]:
    sensors: dict[str, Sensor] = {}
    for section in sections:
        name = section.get("name", _sensor_name, required='"centre"')
        if name is None:
            continue
        if name.casefold() in sensors:
            section.fault("name", f'another sensor is called "{name}". Give each its own name.')
            continue
        section.place = f"sensor.{name}"
        column = section.get("column", column_reference)
        sensors[name.casefold()] = Sensor(
            name,
            name if column is None else column,
            _place(section, shape, axes),
            section.quantity("noise", rules.NOISE, section.path("noise"), default="unknown"),
            section.quantity("offset", rules.OFFSET, section.path("offset"), default=rules.DEFAULT_OFFSET),
            section.quantity("correlation", rules.CORRELATION, section.path("correlation"), default="unknown"),
            section.optional("lag", rules.LAG, section.path("lag")),
        )
    return tuple(sensors.values())


def _place(section: Section, shape: str, axes: tuple[Axis, ...]) -> tuple[Quantity | None, ...]:
    place: list[Quantity | None] = [None] * len(axes)
    if "position" in section:
        stated = section.get("position", lambda raw: geometry.read_place(raw, axes, section.place))
        stated = stated or tuple(rules.POSITION.default("unknown", section.path(axis.position)) for axis in axes)
        place[: len(stated)] = stated
    if "height" in section and len(axes) != 2:
        remedy = {"cylinder": "Give the sample's `length`", "brick": "Give three values in `position`"}
        section.fault("height", f"only a cylinder with a length has heights. {remedy.get(shape, 'Remove this key')}.")
    elif "height" in section:
        if place[1] and not place[1].defaulted:
            section.fault("height", "`position` gives the height too. State it once.")
        place[1] = section.get("height", lambda raw: geometry.read_coordinate(raw, axes[1], axes, section.place))
    if len(axes) == 2:
        place[1] = place[1] or rules.POSITION.default("0 m", section.path("height"))
    return tuple(place)


def _sensor_name(raw: Any) -> str:
    # Sensors name variables in result.nc, where a slash separates groups.
    if not isinstance(raw, str) or not raw.strip() or re.search(r"[/\x00-\x1f\x7f]", raw):
        raise InputError(
            f"{raw!r} cannot name a sensor. Give text without a slash, and put the log's heading in `column`."
        )
    return raw.strip()


def _conductivity(section: Section, initial_temperatures: list[float], watery: bool) -> Conductivity:
    prior = section.word("prior", ("smooth", "constant", "paper"))
    pieces = section.count("pieces", 1, _MOST_PIECES)
    if pieces and prior == "constant":
        section.fault("pieces", "a constant k has no pieces. Remove this key, or choose another `prior`.")
    at_temperature = section.get("at_temperature", rules.TEMPERATURE.exact)
    return Conductivity(
        prior,
        section.quantity("atmospheric", rules.CONDUCTIVITY, "k", default="unknown"),
        pieces or {"paper": 10, "smooth": SMOOTH_PIECES}.get(prior),
        at_temperature or sum(initial_temperatures or [_ROOM]) / max(len(initial_temperatures), 1),
        _slope(section) if "temperature_slope" in section or watery else None,
        section.get("assumed", _assumed),
    )


def _slope(section: Section) -> Slope:
    gamma = section.quantity("temperature_slope", rules.TEMPERATURE_SLOPE, "temperature_slope", default="unknown")
    if not gamma.unknown:
        return Slope(gamma)
    extras = {"change": rules.SLOPE_CHANGE, "curvature": rules.SLOPE_CURVATURE}
    return Slope(gamma, *(rule.default("unknown", f"temperature_slope.{key}") for key, rule in extras.items()))


def _assumed(raw: Any) -> tuple[np.ndarray, np.ndarray]:
    table = samples.read_table(rules.CONDUCTIVITY, "", raw)
    if any(each.unknown for each in table.entries):
        raise InputError('an assumed k cannot be "unknown". Give a value, or remove this key.')
    return table.pressures, np.array([each.value for each in table.entries])


def _numerics(section: Section) -> Numerics:
    method = section.word("method", ("modal", "finite-difference"))
    key, other = ("modes", "points") if method == "modal" else ("points", "modes")
    if other in section:
        section.fault(other, f"the {method} method has no {other}. Use `{key}`, or change `method`.")
    size = section.count(key, 2, 128) if method == "modal" else section.count(key, 4, 10_000)
    return Numerics(method, size, section.count("steps", 1, 2_000_000))
