"""An experiment's sections, checked one by one and then against each other."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat._errors import InputError
from jaxheat._experiment import rules, runs
from jaxheat._experiment.description import (
    CURVED_DIRECTIONS,
    FORMAT,
    Conductivity,
    Description,
    Numerics,
    Sample,
    Sensor,
)
from jaxheat._experiment.priors import check_paper_prior
from jaxheat._experiment.quantity import Quantity
from jaxheat._experiment.section import Faults, Section, column_reference, is_list, pairs
from jaxheat._units import ATMOSPHERE

_MOST_PIECES = 60


def parse(document: Mapping[str, Any], source: str, folder: Path) -> Description:
    """The description of `document`, whose paths are relative to `folder`."""
    faults = Faults(source)
    version = document.get("format", FORMAT)
    if isinstance(version, bool) or version != FORMAT:
        faults.add("format", f"{version!r} is not a format that this jaxheat reads. Use {FORMAT}, or upgrade.")
        faults.raise_any()
    top = Section(document, "", faults, "format sample surface conductivity sensor run numerics", "wall inactivation")

    def section(name: str, keys: str, planned: str = "") -> Section:
        return Section(document.get(name, {}), name, faults, keys, planned)

    sample = _sample(
        section(
            "sample",
            "shape radius thickness density specific_heat expansion",
            "length size compression_heating material composition shrinks",
        )
    )
    heat_transfer = _heat_transfer(section("surface", "heat_transfer"))
    sensor_sections = top.sections("sensor", "name column position noise offset correlation", "height lag")
    sensors = _sensors(sensor_sections, sample)
    read = [runs.read_run(each, sensors, folder) for each in top.sections("run", runs.KEYS, runs.PLANNED)]
    good_runs = tuple(run for run in read if run is not None)
    conductivity = _conductivity(
        section("conductivity", "prior atmospheric pieces at_temperature assumed", "temperature_slope"),
        [run.initial_temperature.value for run in good_runs],
    )
    numerics = _numerics(section("numerics", "method modes points steps"))
    if sample.expansion is None and any(run.pressure_changes for run in good_runs):
        faults.add(
            "sample.expansion",
            'the pressure changes, and that heats the sample. Add this key, like expansion = "4e-4 1/K".',
        )
    faults.raise_any()
    description = Description(source, sample, heat_transfer, conductivity, sensors, good_runs, numerics)
    _check_compression(description, faults)
    if conductivity.prior == "paper":
        check_paper_prior(description, faults)
    faults.raise_any()
    return description


def _sample(section: Section) -> Sample:
    shape = section.word("shape", ("cylinder", *(s for s in CURVED_DIRECTIONS if s != "cylinder")), required=True)
    key, other = ("thickness", "radius") if shape == "slab" else ("radius", "thickness")
    if other in section and str(section.raw.get("shape")).strip().lower() == shape:
        section.fault(other, f"a {shape} has no {other}. Give its `{key}`.")
    for name in ("density", "specific_heat", "expansion"):
        if is_list(section.raw.get(name)):
            section.fault(name, "this version of jaxheat does not support a table here yet. Give one value.")
    return Sample(
        shape,
        section.quantity(key, rules.SIZE, key),
        section.quantity("density", rules.DENSITY, "density"),
        section.quantity("specific_heat", rules.SPECIFIC_HEAT, "specific_heat"),
        section.quantity("expansion", rules.EXPANSION, "expansion") if "expansion" in section else None,
    )


def _heat_transfer(section: Section) -> Quantity | None:
    if str(section.raw.get("heat_transfer")).strip().lower() == "perfect":
        return None
    return section.quantity("heat_transfer", rules.HEAT_TRANSFER, "heat_transfer")


def _sensors(sections: list[Section], sample: Sample) -> tuple[Sensor, ...]:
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
            _position(section, sample),
            section.quantity("noise", rules.NOISE, section.path("noise"), default="unknown"),
            section.quantity("offset", rules.OFFSET, section.path("offset"), default=rules.DEFAULT_OFFSET),
            section.quantity("correlation", rules.CORRELATION, section.path("correlation"), default="unknown"),
        )
    return tuple(sensors.values())


def _sensor_name(raw: Any) -> str:
    # Sensors name variables in result.nc, where a slash separates groups.
    if not isinstance(raw, str) or not raw.strip() or re.search(r"[/\x00-\x1f\x7f]", raw):
        raise InputError(
            f"{raw!r} cannot name a sensor. Give text without a slash, and put the log's heading in `column`."
        )
    return raw.strip()


def _position(section: Section, sample: Sample) -> Quantity:
    radius = sample.radius
    position = section.quantity("position", rules.POSITION._replace(median=radius / 2), section.path("position"))
    if sample.size.unknown:
        return position
    if position.value > radius * (1 + 1e-9):
        section.fault(
            "position",
            f"{position.value * 1e3:g} mm is outside the sample, whose surface is {radius * 1e3:g} mm from its "
            "centre. Measure the position from the centre.",
        )
    return replace(position, value=radius) if position.value > radius * (1 - 1e-9) else position


def _conductivity(section: Section, initial_temperatures: list[float]) -> Conductivity:
    prior = section.word("prior", ("smooth", "constant", "paper"))
    pieces = section.count("pieces", 1, _MOST_PIECES)
    if pieces and prior != "paper":
        section.fault("pieces", 'only the paper\'s prior has pieces. Remove this key, or set prior = "paper".')
    at_temperature = section.get("at_temperature", rules.TEMPERATURE.exact)
    return Conductivity(
        prior,
        section.quantity("atmospheric", rules.CONDUCTIVITY, "k", default="unknown"),
        (pieces or 10) if prior == "paper" else None,
        at_temperature or sum(initial_temperatures) / max(len(initial_temperatures), 1),
        section.get("assumed", _assumed),
    )


def _assumed(raw: Any) -> tuple[np.ndarray, np.ndarray]:
    example = '[["0.1 MPa", "0.6 W/(m K)"], ["600 MPa", "0.78 W/(m K)"]]'
    rows = pairs(raw, example) if is_list(raw) else [(f"{ATMOSPHERE} Pa", raw)]
    pressures = np.array([rules.PRESSURE.exact(pressure) for pressure, _ in rows])
    if (np.diff(pressures) <= 0).any():
        raise InputError("the table's pressures must rise. Put them in order.")
    values = [rules.CONDUCTIVITY.read(k, "") for _, k in rows]
    if any(value.unknown for value in values):
        raise InputError('an assumed k cannot be "unknown". Give a value, or remove this key.')
    return pressures, np.array([value.value for value in values])


def _numerics(section: Section) -> Numerics:
    method = section.word("method", ("modal", "finite-difference"))
    key, other = ("modes", "points") if method == "modal" else ("points", "modes")
    if other in section:
        section.fault(other, f"the {method} method has no {other}. Use `{key}`, or change `method`.")
    size = section.count(key, 2, 128) if method == "modal" else section.count(key, 4, 10_000)
    return Numerics(method, size, section.count("steps", 1, 2_000_000))


def _check_compression(description: Description, faults: Faults) -> None:
    sample = description.sample
    if sample.expansion is not None:
        highest = max(run.pressure.values.max() for run in description.runs)
        if sample.expansion.value * highest > sample.density.value * sample.specific_heat.value:
            faults.add(
                "sample.expansion",
                "with this density, specific heat and pressure, compression would more than double the "
                "absolute temperature. Check the value and the unit of each.",
            )
