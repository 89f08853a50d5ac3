"""A process to predict: an experiment of one run, which takes from a fit what it leaves out about the food."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxheat._experiment.build import parse
from jaxheat._experiment.consistency import check_body, check_material
from jaxheat._experiment.description import water
from jaxheat._experiment.description.description import Description, Run, Sensor
from jaxheat._experiment.description.drive import TRANSDUCER_NOISE
from jaxheat._experiment.description.replicates import BETWEEN_RUNS
from jaxheat._experiment.description.sample import OverTemperature, Sample
from jaxheat._experiment.experiment import Experiment, describe_as_typed
from jaxheat._experiment.priors.fitted import FittedCurve
from jaxheat._experiment.process.inherited import (
    TRANSFER,
    lent_transfer,
    new_specimen,
    refuse_other_fluid,
    with_change_at_cooling,
)
from jaxheat._experiment.process.same_body import same_tables, with_same_body
from jaxheat._experiment.readings.cautious import Doubt, read_for_least_kill
from jaxheat._experiment.schema import rules
from jaxheat._experiment.schema.section import written
from jaxheat._experiment.schema.sections import CAPACITY, HEATING
from jaxheat._experiment.schema.syntax import is_list
from jaxheat._experiment.schema.toml_text import read_document
from jaxheat._experiment.tolerances import with_process_tolerances
from jaxheat._runtime.arrays import Draws
from jaxheat._runtime.documents import Document
from jaxheat._runtime.errors import Faults, InputError
from jaxheat._runtime.log import log
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.quantity import stated as stated_quantity
from jaxheat._runtime.units import ATMOSPHERE, LENGTH

Source = str | PathLike[str] | Mapping[str, Any] | Experiment

BUILT_IN_SENSORS = ("centre", "surface")
_ZERO, _OUTERMOST, _MID_WALL = "zero", "outermost", "mid-wall"  # the names of their coordinates
_INTERVALS = 128  # a power of two, so that they add up to the duration exactly
_BEYOND_SHARE = 0.02
ORDINARY_SPREAD = 0.035  # so that 95 % of specimens are less than 6 % slower than the one that was measured
_CAPACITY, _HEATING = set(CAPACITY), set(HEATING)


class Process(NamedTuple):
    description: Description  # with the fit's T_ref and γ
    borrowed: frozenset[str]  # the names of the quantities that are the fit's
    measured_pressures: tuple[float, float]  # between which the fit gives k
    doubts: Sequence[Doubt]  # in its log
    assumed_spread: float  # the sd of ln k between specimens that a bound allows for, where none is known

    @property
    def places(self) -> dict[str, float]:
        """The coordinates of its centre."""
        return {_ZERO: 0.0} | {each.name: each.value for each in self.description.runs[0].positions[0]}

    @property
    def quantities(self) -> dict[str, Quantity]:
        """All that the prediction depends on, but k. A probe's faults do not change the food's temperature."""
        d = self.description
        unused = {each.name for s in d.sensors for each in (s.noise, s.offset, s.correlation)} | {
            _ZERO,
            _OUTERMOST,
            _MID_WALL,
        }
        found = {name: each for name, each in d.quantities().items() if name not in unused}
        return found | {each.name: each for each in (d.inactivation.quantities if d.inactivation else ())}


def read_process(
    source: Source, fit: Description, draws: Draws, group: str | None = None, retorts: Sequence[float] = ()
) -> Process:
    """`draws` are the fit's, by name. It is that of a new specimen of `group`, and may be moved to `retorts`."""
    keys: set[str] = set()
    if isinstance(source, Experiment):
        typed = describe_as_typed(source)
    elif isinstance(source, Mapping):
        typed, keys = _parse(source, None, fit, draws)
    elif isinstance(source, str | PathLike):
        typed, keys = _parse(read_document(Path(source)), Path(source), fit, draws)
    else:
        raise TypeError(f"Expected a path, a mapping of sections or an Experiment, not {type(source).__name__}.")
    if len(typed.runs) != 1:
        raise InputError(f"{typed.source}: run: a process has one [[run]], and this has {len(typed.runs)}. Keep one.")

    own, borrowed = with_same_body(with_process_tolerances(typed), typed, fit)
    keys |= set() if typed.exact and fit.exact else set(same_tables(typed.sample, fit.sample))
    sample, (run,), slope = (
        _with_tables(own.sample, typed.sample, _at_posterior(fit.sample, draws), keys),
        own.runs,
        fit.conductivity.slope,
    )
    run, doubts = read_for_least_kill(_with_dips_as_uncertain(run))
    borrowed += [quantity for each in sample.properties if each.name in keys for quantity in each.quantities]
    borrowed += slope.quantities if slope else ()
    specimen, spread = new_specimen(own, fit, group)
    borrowed += filter(None, [specimen.group_ratio, fit.conductivity.between_runs])
    if TRANSFER in keys:
        refuse_other_fluid(own.source, run, retorts, fit, draws)
        run = with_change_at_cooling(run)
        borrowed += run.coefficients.values()
    if sample.heating_curve and sample.heating_curve.terms[0].defaulted and fit.sample.heating_curve:
        sample = replace(sample, heating_curve=fit.sample.heating_curve)
        borrowed += fit.sample.heating_curve.quantities
    elif fit.sample.material == "water" and "material" in keys:
        sample = replace(sample, heating_curve=None)
    # A mesh is graded for the assumed k.
    assumed = (fit.entries.pressures, draws["conductivity"].mean(axis=0)) if "conductivity" in draws else None
    measured, pressures = _entries(fit, run)
    description = replace(
        own,
        sample=sample,
        conductivity=replace(fit.conductivity, prior=FittedCurve(pressures), assumed=assumed, between_runs=spread),
        record=replace(own.record, about={**fit.record.about, "title": "", **own.record.about}),
        # `interval` need not divide `duration`, and the kill goes on to the end.
        runs=(
            replace(
                run,
                times=np.union1d(run.times, run.planned_end or 0.0),
                readings=None,
                ignore_before=0.0,
                skips_first_row=(),
                specimen=specimen,
                drifts={},
            ),
        ),
    )
    unmeasured = not (spread or typed.exact or BETWEEN_RUNS in typed.document["conductivity"])
    names = frozenset(each.name for each in borrowed)
    process = Process(_with_places(description), names, measured, doubts, ORDINARY_SPREAD if unmeasured else 0.0)
    _check(process)
    return process


def _entries(fit: Description, run: Run) -> tuple[tuple[float, float], np.ndarray]:
    """The pressures between which the fit gives k; and its entries, with more where the process goes beyond them."""
    fitted, reached = fit.entries.pressures, run.pressure.during(run.duration)
    lowest, highest = min(fitted[0], fit.pressure_range[0]), max(fitted[-1], fit.pressure_range[1])
    margin, added = max(_BEYOND_SHARE * reached.max(), 2.5 * TRANSDUCER_NOISE), []
    if reached.min() < lowest - margin:
        added += [reached.min(), lowest]
    if reached.max() > highest + margin:
        added += [highest, reached.max()]
    added = [pressure for pressure in added if np.abs(fitted - pressure).min() > TRANSDUCER_NOISE]
    return (lowest, highest), np.sort(np.append(fitted, added))


def _with_dips_as_uncertain(run: Run) -> Run:
    """A typed dip is as uncertain as the level around it. An exact one would be the hotter where the level is low."""
    drives = dict(run.drives)
    for key, drive in run.drives.items():
        rows, higher = list(drive.entries), partial(max, key=lambda row: row.value)
        before, after = list(accumulate(rows, higher)), list(accumulate(rows[::-1], higher))[::-1]
        for number, row in enumerate(drive.entries if key not in run.transfers else ()):
            tops = (before[number], after[number])
            if min(top.value for top in tops) > row.value and (sd := max(top.sd for top in tops)) > row.sd:
                rows[number] = stated_quantity(f"run.1.{key}.{number + 1}", row.kind, row.value, sd)
        drives[key] = replace(drive, entries=tuple(rows))
    return replace(run, drives=drives)


def _with_tables(sample: Sample, typed: Sample, fitted: Sample, names: set[str]) -> Sample:
    """With the fit's own tables of those names. Water has none, and lends its values as exact."""
    tables: dict[str, Any] = {
        each.name: getattr(fitted, each.name) or each for each in typed.properties if each.name in names
    }
    if names >= _CAPACITY:
        tables |= {"solids": fitted.solids, "reference": fitted.reference}
    return replace(sample, **tables)


def _with_places(description: Description) -> Description:
    """With the centre and the outermost point as its first two sensors. No sensor lags or errs.

    A hollow body's centre is the middle of its wall.
    """
    (run,), nothing = description.runs, Quantity(_ZERO, LENGTH, 0.0)
    middles = (
        Quantity(_MID_WALL, LENGTH, (s.start() + s.half_width()) / 2) if s.bore else nothing
        for s in description.spans(run)
    )
    places = [tuple(middles), (Quantity(_OUTERMOST, LENGTH, np.inf),) * len(run.sizes)]
    added = [Sensor(name, name, nothing, nothing, nothing, None) for name in BUILT_IN_SENSORS]
    positions = dict(enumerate(places)) | {column + len(added): each for column, each in run.positions.items()}
    sensors = (*added, *(replace(each, lag=None, gain=None) for each in description.sensors))
    return replace(description, sensors=sensors, runs=(replace(run, positions=positions),))


def _parse(document: Document, file: Path | None, fit: Description, draws: Draws) -> tuple[Description, set[str]]:
    """With the keys that came from the fit."""
    whole, lent, source = dict(document), {}, str(file or "process")
    if isinstance(sample := whole.get("sample", {}), Mapping):
        lent = _lent(sample, _at_posterior(fit.sample, draws))
        whole["sample"] = {**lent, **sample}
    if isinstance(conductivity := whole.get("conductivity", {}), Mapping):
        if conductivity.keys() - {"assumed", BETWEEN_RUNS}:
            log.info(f"k and its change with temperature are the fit's, whatever [conductivity] says in {source}")
        fitted = {"at_temperature": f"{fit.conductivity.at_temperature} K"}
        whole["conductivity"] = {key: each for key, each in conductivity.items() if key != "prior"} | fitted
    runs = whole.get("run", [])
    whole["run"] = [_with_interval(each) for each in (runs if is_list(runs) else [runs])]
    if (transfer := lent_transfer(whole, fit, draws)) is not None:
        whole["surface"], lent = {**whole.get("surface", {}), TRANSFER: transfer}, {**lent, TRANSFER: transfer}
    return parse(whole, source, file.parent if file else Path(), file, needs_sensors=False, typed=document), set(lent)


def _with_interval(run: Any) -> Any:
    """A process need not state one. A fault of `duration` is then reported once, under that name."""
    if not isinstance(run, Mapping) or "duration" not in run:
        return run
    try:
        seconds = rules.DURATION.exact(run["duration"]).value
    except InputError:
        seconds = 1.0
    return {"interval": f"{seconds / _INTERVALS} s", **run}


def _lent(own: Document, fitted: Sample) -> dict[str, Any]:
    """Never `shrinks`, which belongs to the package."""
    stated = set(own) | (_CAPACITY if "composition" in own else set())
    stated |= _HEATING if stated & _HEATING else set()
    if str(own.get("material")).strip().lower() == "water" or stated >= _CAPACITY | _HEATING:
        return {}
    keys: dict[str, Any] = {"material": fitted.material} if fitted.material else {}
    for table in fitted.properties:
        knots, unit = (table.temperatures, "K") if isinstance(table, OverTemperature) else (table.pressures, "Pa")
        rows = [[f"{knot} {unit}", written(each)] for knot, each in zip(knots, table.entries, strict=True)]
        keys[table.name] = rows if len(rows) > 1 else rows[0][1]
    if fitted.material == "water" and stated & (_CAPACITY | _HEATING | {"material"}):
        keys = {
            "material": "water-like",
            "density": f"{water.density(ATMOSPHERE, fitted.reference)} kg/m3",
            "specific_heat": f"{water.specific_heat(ATMOSPHERE, fitted.reference)} J/(kg K)",
        }
    if all(key in own for key in _CAPACITY) and any(is_list(own[key]) for key in _CAPACITY):
        stated.add("material")  # its own tables say how the food follows the pressure
    return {key: value for key, value in keys.items() if key not in stated}


def _at_posterior(sample: Sample, draws: Draws) -> Sample:
    """The solver's tables are laid out around central values, and a wide prior's may be far from the draws."""

    def moved(quantity: Quantity) -> Quantity:
        if (values := draws.get(quantity.name)) is None:
            return quantity
        return replace(quantity, value=float(values.mean()), sd=float(values.std()), unknown=False)

    tables: dict[str, Any] = {
        each.name: replace(each, entries=tuple(map(moved, each.entries))) for each in sample.properties
    }
    return replace(sample, **tables)


def _check(process: Process) -> None:
    description = process.description
    faults = Faults(description.source)
    if start := description.runs[0].start:
        faults.add(start.name, "a process begins at 0 s. Remove this key, and put any wait into `outside`'s table.")
        faults.raise_any()
    curve = description.sample.heating_curve
    heating = [each.name for each in curve.quantities] if curve else []
    for name, each in process.quantities.items():
        unmeasured_heating = name in heating and each.defaulted  # keeps its prior, with a warning
        if each.unknown and name not in process.borrowed and not unmeasured_heating:
            key = "compression_heating" if name in heating else name
            lendable = key.split(".")[0] in _CAPACITY | _HEATING
            faults.add(
                key,
                f"this is {'not stated' if each.defaulted else 'unknown'}, and a prediction has no readings to infer "
                f"it from. Give a value, with ± for its uncertainty{', or leave it to the fit' * lendable}.",
            )
    faults.raise_any()
    check_material(description, faults)
    check_body(description, faults)
    faults.raise_any()
