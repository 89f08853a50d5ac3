"""What a prediction found, and the dictionary in prediction.json."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Run
from jaxheat._experiment.description.inactivation import Inactivation
from jaxheat._experiment.process.read import BUILT_IN_SENSORS, Process
from jaxheat._results.caution import Caution
from jaxheat._results.summary import stat_of
from jaxheat._results.text import STAT
from jaxheat._results.view import View
from jaxheat._runtime.documents import Summary

FORMAT = 1
SCOPE = "This prediction supports a process validation and does not replace one."
TAIL_DRAWS = 10  # that must lie beyond a stated probability
_LOG_MOST = math.log(1e100)  # so that squares stay finite


class History(NamedTuple):
    """What the food goes through in one schedule."""

    run: Run
    times: np.ndarray
    temperatures: np.ndarray  # [time, place], the mean of the draws
    numerical_error: float


class Bound(NamedTuple):
    """What the least-treated point gets with the stated probability."""

    f_value: float
    log_reduction: float | None
    running: np.ndarray  # [time]: F so far
    rival: str | None  # the cause whose k gives it


class Predicted(NamedTuple):
    times: np.ndarray
    curves: np.ndarray  # [draw, time, place]: at the draw's least-treated point, then at each sensor
    log_f: np.ndarray  # [draw]: ln F there
    log_kill: np.ndarray | None  # ln of the log reduction; None without a D value
    places: np.ndarray  # [draw, axis]: that point, from 0 at the axis's start to 1 at its end
    ends: np.ndarray  # [draw, axis, start or end]: their distances from the centre
    grid: np.ndarray  # [axis, point], in the manner of `places`
    log_f_on_grid: np.ndarray  # [draw, point of each axis, ...]
    hold: Summary | None
    histories: tuple[History, ...]  # as stated, then with the hold that is needed if there is one
    seed: int
    probability: float  # of the one-sided bounds
    running: np.ndarray  # [draw, time]: ln F so far, at the least-treated point
    cook: np.ndarray  # [draw, point of the grid and then sensor], in seconds
    hold_table: tuple[Summary, ...]
    bound: Bound | None  # None without kinetics, or from an unusable fit
    error_of_held_k: float  # the sd of ln k that was added for temperatures beyond the fit's


def bounded_exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(logs, _LOG_MOST))


def summarise_prediction(
    fit: View, process: Process, found: Predicted, cautions: Iterable[Caution], verdict: str
) -> Summary:
    """`verdict` is the fit's."""
    description, killed = process.description, process.description.inactivation is not None
    (run,), own = description.runs, len(BUILT_IN_SENSORS)
    least, *bands = (_band(each) for each in np.moveaxis(found.curves, 2, 0))
    names = [description.sensors[column].name for column in run.positions]
    outsides = {key: each.before(found.times).tolist() for key, each in run.outsides.items()}
    return {
        "format": FORMAT,
        "scope": SCOPE,
        "verdict": verdict,
        "warnings": [caution.as_json() for caution in cautions],
        "log_reduction": None if found.log_kill is None else stat_of(bounded_exp(found.log_kill)),
        "f_value": stat_of(bounded_exp(found.log_f)) if killed else None,
        "at_least": _at_least(process, found),
        "reference": _reference(description.inactivation) if description.inactivation else None,
        "cook_value": _cook_value(process, found),
        "group": run.specimen.group,
        "between_runs": bool(run.specimen.own_ratio),
        "least_treated": _least_treated(process, found) if killed else None,
        "hold": found.hold,
        "hold_table": list(found.hold_table),
        "about": {key: each for key, each in description.record.about.items() if each},
        "inputs": [dict(each) for each in description.record.inputs],
        "fit_inputs": fit.summary.get("inputs", []),
        "draws": len(found.curves),
        "seed": found.seed,
        "fit": fit.fingerprint,
        "from_fit": ["conductivity", *(name for name in process.quantities if name in process.borrowed)],
        "units": {"log_reduction": "1", "f_value": "s", "cook_value": "s", "position": "m", "temperatures": "K"},
        "temperatures": {
            "time_s": found.times.tolist(),
            "pressure_MPa": (run.pressure.before(found.times) / 1e6).tolist(),
            "outside": outsides.get("outside"),
            "outside_by_face": {name: outsides[face.outside] for name, face in run.faces.items() if face.outside},
            "least_treated": least if killed else None,
            **dict(zip(names[:own], bands, strict=False)),
            "sensors": dict(zip(names[own:], bands[own:], strict=True)),
        },
    }


def lower_bound(values: np.ndarray, probability: float) -> np.ndarray:
    """What that share of the draws reach, along the first axis."""
    return np.sort(values, axis=0)[len(values) - math.ceil(probability * len(values) * (1 - 1e-12))]


def _at_least(process: Process, found: Predicted) -> Summary | None:
    if (bound := found.bound) is None:
        return None
    return {
        "probability": found.probability,
        "f_value": bound.f_value,
        "log_reduction": bound.log_reduction,
        "assumed_spread": process.assumed_spread or None,
        "rival": bound.rival,
    }


def _reference(kinetics: Inactivation) -> Summary:
    return {"at_temperature_K": kinetics.at_temperature.value, "z_temperature_K": kinetics.z_temperature.value}


def _cook_value(process: Process, found: Predicted) -> Summary:
    from scipy.integrate import simpson

    count = found.log_f_on_grid[0].size
    mean = found.cook[:, :count].reshape(found.log_f_on_grid.shape)
    for axis, grid, ends in zip(process.description.sample.axes, found.grid, found.ends.mean(axis=0), strict=True):
        places = np.interp(grid, [0, 1], ends)
        weights = simpson(np.diag(np.abs(places) ** axis.curved), x=places)
        mean = np.tensordot(mean, weights / weights.sum(), (1, 0))
    places = dict(zip(BUILT_IN_SENSORS, found.cook[:, count:].T, strict=False))
    return {name: stat_of(each) for name, each in (places | {"mean": mean}).items()}


def _least_treated(process: Process, found: Predicted) -> Summary:
    axes, (starts, ends) = process.description.sample.axes, np.moveaxis(found.ends, 2, 0)
    positions = starts + found.places * (ends - starts)
    at_centre = (positions == 0).all(axis=1)
    on_surface = ((found.places == 1) | ((found.places == 0) & (starts != 0))).any(axis=1)
    where = {"centre": at_centre, "surface": on_surface, "between": ~at_centre & ~on_surface}
    return {
        "position": {axis.position: stat_of(each) for axis, each in zip(axes, positions.T, strict=True)},
        "share_of_draws": {name: float(each.mean()) for name, each in where.items()},
    }


def _band(curves: np.ndarray) -> dict[str, list[float]]:
    found = (curves.mean(axis=0), curves.std(axis=0, ddof=1), *np.quantile(curves, [0.025, 0.975], axis=0))
    return {key: each.round(5).tolist() for key, each in zip(STAT, found, strict=True)}
