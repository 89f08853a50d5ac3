"""A fit's draws, run through another process."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from jaxheat._checks.verdict import verdict_of
from jaxheat._experiment.description.inactivation import F0
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.process.read import Process, Source, read_process
from jaxheat._experiment.record import typed_unit
from jaxheat._jobs.fit.result import Result, as_result, open_result
from jaxheat._jobs.predict.bounds import ConductivityCase, conductivity_cases
from jaxheat._jobs.predict.ensemble import draw_ensemble
from jaxheat._jobs.predict.hold_table import hold_table, read_table_temperatures, table_cells, table_entry
from jaxheat._jobs.predict.hold_time import blank_hold, hold_time, needed_seconds
from jaxheat._jobs.predict.least_treated import LeastTreated, choose_setting, coarse_grid, least_treated
from jaxheat._jobs.predict.result import Prediction
from jaxheat._jobs.predict.target import MOST_DRAWS, KillTarget, log_log_reduction, read_target
from jaxheat._jobs.predict.treatment import just_after_jumps
from jaxheat._results.caution import UNUSABLE
from jaxheat._results.measured_range import extrapolation_sd
from jaxheat._results.predicted import Bound, History, Predicted, bounded_exp, lower_bound
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import check_seed, whole_number
from jaxheat._runtime.job import job_settings
from jaxheat._runtime.log import log, log_warnings
from jaxheat._runtime.units import TIME

_FEWEST_DRAWS = 40
_PILOT_DRAWS = 32  # whose mean temperatures tell how far the process goes beyond the fit's
_FEWEST_TIMES = 120  # at which temperatures are reported
_MOST_TIMES = 1000
_MOST_CORNERS = 64  # a typed schedule with more rows adds none of its own times
_BAND_VALUES = 20_000_000  # draws × times × places, to bound the memory
_HEADROOM_FOR_HOLDS = 1.3  # on the number of steps, so that the search for a hold compiles nothing more


@job_settings()
def predict(
    result: Result | str | PathLike[str],
    process: Source,
    *,
    target: float | None = None,
    probability: float = 0.95,
    draws: int = 1000,
    seed: int = 0,
    f_value: str | None = None,
    group: str | None = None,
    initial: Sequence[str] = (),
    retort: Sequence[str] = (),
) -> Prediction:
    """Temperatures and the kill at the least-treated point of `process`, from a fit's result or its folder.

    `process` is an experiment of one run: a file, a mapping of its sections, or an `Experiment`. With `target`, a log
    reduction, or `f_value`, like "6 min", it also finds the hold that reaches that with `probability`. `initial` and
    `retort` are temperatures, like ["40 °C", "60 °C"], for a table of such holds.

    It is for a new specimen of `group`, which a fit with several needs. An `unusable` fit gives no hold. It supports a
    process validation, and does not replace one. Progress and warnings go to the "jaxheat" logger.
    """
    check_seed(seed)
    draws = whole_number(draws, _FEWEST_DRAWS, MOST_DRAWS, name="draws")
    fit = (open_result(result) if isinstance(result, str | PathLike) else as_result(result))._view
    posterior = {name: site.values.reshape(-1, *site.shape[2:]) for name, site in fit.draws().items()}
    initials, retorts = read_table_temperatures(initial, retort)
    planned = read_process(process, fit.description, posterior, group, retorts)
    kill_target = read_target(planned.description, target, f_value, probability, draws)
    planned = planned if f_value is None else _for_f_value(planned, f_value)
    cells = table_cells(planned.description, initials, retorts, kill_target)

    log.info(f"Running {draws} draws through the process")
    rng = np.random.default_rng(seed)
    ensemble = draw_ensemble(fit.description, posterior, planned, draws, rng)
    (run,), kinetics = planned.description.runs, planned.description.inactivation
    times = _band_times(run, min(_MOST_TIMES, _BAND_VALUES // (draws * (len(run.positions) + 1))))
    headroom = 1.0 if kill_target is None else _HEADROOM_FOR_HOLDS
    setting, held_k_error = choose_setting(ensemble, run, times), 0.0
    if not (planned.description.exact and fit.description.exact):
        pilot = least_treated(ensemble.thinned(_PILOT_DRAWS), run, setting, times, headroom)
        held_k_error = extrapolation_sd(fit, pilot.curves.mean(axis=0))
    if held_k_error:  # the process goes beyond the temperatures at which k was measured
        ensemble = ensemble.with_error_in_k(0.0, held_k_error, rng)
    least = least_treated(ensemble, run, setting, times, headroom)

    bound, hold, needed_history, table = None, None, None, []
    if verdict_of(fit) == UNUSABLE:
        hold = kill_target and blank_hold(kill_target, UNUSABLE)
        table = [table_entry(cell, hold) for cell in cells if hold]
    elif kinetics:
        solved = [
            (case, least if case.ensemble is ensemble else least_treated(case.ensemble, run, least.setting, times))
            for case in conductivity_cases(fit, planned, ensemble, rng)
        ]
        bounds = [_bound(case, solution, float(probability)) for case, solution in solved]
        bound = min(bounds, key=lambda bound: bound.f_value)
        if kill_target:
            log.info("Searching for the hold")
            hold, needed_history = _longest_hold(solved, kill_target)
            table = list(hold_table([case.ensemble for case, _ in solved], least, kill_target, cells))
    values = {name: ensemble.draws_of(name) for name in (*ensemble.exact, *ensemble.draws)}
    ends = [np.column_stack([span.start(values), span.half_width(values)]) for span in planned.description.spans(run)]
    history = History(run, times, least.curves.mean(axis=0), least.setting.error)
    predicted = Predicted(
        times,
        least.curves,
        least.log_f,
        log_log_reduction(ensemble, least.log_f) if kinetics and kinetics.d_value else None,
        least.places,
        np.stack(ends, axis=1),
        coarse_grid(planned.description),
        least.coarse,
        hold,
        (history, needed_history) if needed_history else (history,),
        int(seed),
        float(probability),
        least.running,
        least.cook,
        tuple(table),
        bound,
        held_k_error,
    )
    options: dict[str, object] = {
        "target": target,
        "f_value": f_value,
        "probability": kill_target and probability,
        "group": group,
        "initial": list(initial),
        "retort": list(retort),
        "draws": draws,
        "seed": seed,
    }
    prediction = Prediction(fit, planned, predicted, options)
    log_warnings(prediction.summary["warnings"])
    return prediction


def _for_f_value(process: Process, f_value: str) -> Process:
    """The process with F0's kinetics if it states none, and with times shown in the unit of `f_value`."""
    description, record = process.description, process.description.record
    units = record.units._replace(time=typed_unit(f_value, TIME) or record.units.time)
    kinetics = description.inactivation or F0
    return process._replace(
        description=replace(description, inactivation=kinetics, record=replace(record, units=units))
    )


def _longest_hold(
    solved: Sequence[tuple[ConductivityCase, LeastTreated]], target: KillTarget
) -> tuple[Summary, History | None]:
    """The longest hold that any case of k needs, and the food's temperatures with it."""
    searches = [(*hold_time(case.ensemble, solution, target), case.rival) for case, solution in solved]
    least_probability = min(hold["probability_as_stated"] for hold, _, _ in searches)
    hold, history, rival = max(searches, key=lambda search: needed_seconds(search[0]))
    return hold | {"rival": rival, "probability_as_stated": least_probability}, history


def _bound(case: ConductivityCase, least: LeastTreated, probability: float) -> Bound:
    def lower(logs: np.ndarray) -> np.ndarray:
        return bounded_exp(lower_bound(logs, probability))

    kinetics = case.ensemble.description.inactivation
    kill = float(lower(log_log_reduction(case.ensemble, least.log_f))) if kinetics and kinetics.d_value else None
    return Bound(float(lower(least.log_f)), kill, lower(least.running), case.rival)


def _band_times(run: Run, most: int) -> np.ndarray:
    """The run's own times, thinned or filled in, with the corners of a typed schedule."""
    thinned = run.times[:: len(run.times) // max(most, _FEWEST_TIMES) + 1]
    parts = [thinned, run.times[-1:], just_after_jumps(run)]
    parts += [drive.times for drive in run.drives.values() if drive.entries and len(drive.times) <= _MOST_CORNERS]
    if len(run.times) < _FEWEST_TIMES // 2:
        parts.append(np.linspace(0, run.duration, _FEWEST_TIMES + 1))
    return np.unique(np.concatenate(parts).clip(0, run.duration))
