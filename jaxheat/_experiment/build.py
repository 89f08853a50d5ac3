"""From a checked spec and its logs to a description."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxheat._conductivity import PRIORS
from jaxheat._core.documents import Document
from jaxheat._core.errors import Faults
from jaxheat._core.quantity import Quantity
from jaxheat._core.units import ATMOSPHERE
from jaxheat._description.description import Conductivity, Description, Run, Sensor, Slope
from jaxheat._description.drive import TRANSDUCER_NOISE
from jaxheat._description.inactivation import Inactivation
from jaxheat._description.wall import Wall
from jaxheat._experiment.consistency import check_body, check_material
from jaxheat._experiment.materials import sample_of, table, with_heating_factor
from jaxheat._experiment.runs import read_run, skipping_first_rows
from jaxheat._solvers import SOLVERS
from jaxheat._spec import rules, schema
from jaxheat._spec.section import Section, written
from jaxheat._spec.validate import validate


def parse(document: Document, source: str, folder: Path, *, needs_sensors: bool = True) -> Description:
    """The checked description of `document`, whose paths are relative to `folder`."""
    faults = Faults(source)
    description = build(validate(document, source, needs_sensors=needs_sensors), folder, faults)
    check_material(description, faults)
    check_body(description, faults)
    faults.raise_any()
    description.prior.check(description, faults)
    faults.raise_any()
    return description


def build(spec: schema.Spec, folder: Path, faults: Faults) -> Description:
    """It raises only if a log cannot be read. Any other fault is left in `faults`."""
    sensors = tuple(map(_sensor, spec.sensor))
    read = [read_run(spec, keys, sensors, folder, faults) for keys in spec.run]
    runs = tuple(filter(None, read))
    if len(runs) < len(read):
        faults.raise_any()
    conductivity, solver = _conductivity(spec, runs), SOLVERS[spec.numerics.method]
    description = Description(
        faults.source,
        sample_of(spec, conductivity.at_temperature, faults),
        conductivity,
        sensors,
        runs,
        solver(getattr(spec.numerics, solver.size_key), spec.numerics.steps),
        written(spec),
        Wall(**_quantities(spec.wall)) if spec.wall else None,
        Inactivation(**_quantities(spec.inactivation)) if spec.inactivation else None,
    )
    sample, slope = description.sample, conductivity.slope
    if any(run.pressure_changes for run in runs):
        sample = with_heating_factor(sample, max(description.pressure_range[1], ATMOSPHERE + TRANSDUCER_NOISE))
    if slope and not description.pressure_varies:
        conductivity = replace(conductivity, slope=replace(slope, change=None))
    runs = tuple(skipping_first_rows(description, run) for run in runs)
    return replace(description, sample=sample, conductivity=conductivity, runs=runs)


def _quantities(section: Section) -> dict[str, Any]:
    return {key: section.optional(key) for key in type(section).model_fields}


def _sensor(keys: schema.Sensor) -> Sensor:
    column = keys.name if keys.column is None else keys.column
    noise, offset, correlation = map(keys.quantity, ("noise", "offset", "correlation"))
    return Sensor(keys.name, column, noise, offset, correlation, keys.optional("lag"))


def _conductivity(spec: schema.Spec, runs: Sequence[Run]) -> Conductivity:
    keys, assumed = spec.conductivity, None
    prior, gamma = PRIORS[keys.prior], keys.optional("temperature_slope", "temperature_slope")
    if gamma is None and spec.sample.material:
        gamma = rules.TEMPERATURE_SLOPE.default("unknown", "temperature_slope")
    if keys.assumed:
        k = table("", keys.assumed)
        assumed = k.pressures, np.array([each.value for each in k.entries])
    mean_initial = sum(run.initial_temperature.value for run in runs) / len(runs)
    return Conductivity(
        prior,
        keys.quantity("atmospheric", "k"),
        keys.pieces or prior.default_pieces,
        keys.at_temperature.value if keys.at_temperature else mean_initial,
        _slope(gamma) if gamma else None,
        assumed,
    )


def _slope(gamma: Quantity) -> Slope:
    if not gamma.unknown:
        return Slope(gamma)
    extras = {"change": rules.SLOPE_CHANGE, "curvature": rules.SLOPE_CURVATURE}
    return Slope(gamma, *(rule.default("unknown", f"temperature_slope.{key}") for key, rule in extras.items()))
