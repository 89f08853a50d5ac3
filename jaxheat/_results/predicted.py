"""What a prediction found, and the dictionary in prediction.json."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.inactivation import Inactivation
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.process.read import BUILT_IN_SENSORS, Process
from jaxheat._results.caution import Caution
from jaxheat._results.summary import stat_of
from jaxheat._results.text import STAT
from jaxheat._results.view import View
from jaxheat._runtime.documents import Summary

FORMAT = 1
SCOPE = "This prediction supports a process validation and does not replace one."
TAIL_DRAWS = 10  # that must lie beyond a stated probability
_LOG_CEILING = math.log(1e100)  # so that squares stay finite


class History(NamedTuple):
    """The mean temperatures in the food over one schedule."""

    run: Run
    times: np.ndarray
    temperatures: np.ndarray  # [time, place], the mean of the draws
    numerical_error: float


class Bound(NamedTuple):
    """The treatment that the least-treated point gets at least, with the stated probability."""

    f_value: float
    log_reduction: float | None
    running: np.ndarray  # [time]: F so far
    rival: str | None  # the cause whose k gives it


class Predicted(NamedTuple):
    """The draws of a prediction, before they are summarised."""

    times: np.ndarray
    curves: np.ndarray  # [draw, time, place]: at the draw's least-treated point, then at each sensor
    log_f: np.ndarray  # [draw]: ln F at the least-treated point
    log_kill: np.ndarray | None  # ln of the log reduction; None without a D value
    places: np.ndarray  # [draw, axis]: that point, from 0 at the axis's start to 1 at its end
    ends: np.ndarray  # [draw, axis, start or end]: their distances from the centre
    grid: np.ndarray  # [axis, point], from 0 to 1 like `places`
    log_f_on_grid: np.ndarray  # [draw, point of each axis, ...]
    hold: Summary | None
    histories: tuple[History, ...]  # as stated, then with the hold that is needed if there is one
    seed: int
    probability: float  # of the one-sided bounds
    running: np.ndarray  # [draw, time]: ln F so far, at the least-treated point
    cook: np.ndarray  # [draw, point of the grid and then sensor], in seconds
    hold_table: tuple[Summary, ...]
    bound: Bound | None  # None without kinetics, or from an unusable fit
    extrapolation_sd: float  # the sd of ln k that was added for temperatures beyond the fit's


def bounded_exp(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(logs, _LOG_CEILING))


def summarise_prediction(
    fit: View, process: Process, predicted: Predicted, cautions: Iterable[Caution], verdict: str
) -> Summary:
    """The dictionary in prediction.json. `verdict` is the fit's."""
    description, has_kinetics = process.description, process.description.inactivation is not None
    (run,), built_in = description.runs, len(BUILT_IN_SENSORS)
    least_treated, *bands = (_band(curves) for curves in np.moveaxis(predicted.curves, 2, 0))
    names = [description.sensors[column].name for column in run.positions]
    outsides = {key: drive.before(predicted.times).tolist() for key, drive in run.outsides.items()}
    return {
        "format": FORMAT,
        "scope": SCOPE,
        "verdict": verdict,
        "warnings": [caution.as_json() for caution in cautions],
        "log_reduction": None if predicted.log_kill is None else stat_of(bounded_exp(predicted.log_kill)),
        "f_value": stat_of(bounded_exp(predicted.log_f)) if has_kinetics else None,
        "at_least": _at_least(process, predicted),
        "reference": _reference(description.inactivation) if description.inactivation else None,
        "cook_value": _cook_value(process, predicted),
        "group": run.specimen.group,
        "between_runs": bool(run.specimen.specimen_ratio),
        "least_treated": _least_treated(process, predicted) if has_kinetics else None,
        "hold": predicted.hold,
        "hold_table": list(predicted.hold_table),
        "about": {key: value for key, value in description.record.about.items() if value},
        "inputs": [dict(file) for file in description.record.inputs],
        "fit_inputs": fit.summary.get("inputs", []),
        "draws": len(predicted.curves),
        "seed": predicted.seed,
        "fit": fit.fingerprint,
        "from_fit": ["conductivity", *(name for name in process.quantities if name in process.borrowed)],
        "units": {"log_reduction": "1", "f_value": "s", "cook_value": "s", "position": "m", "temperatures": "K"},
        "temperatures": {
            "time_s": predicted.times.tolist(),
            "pressure_MPa": (run.pressure.before(predicted.times) / 1e6).tolist(),
            "outside": outsides.get("outside"),
            "outside_by_face": {name: outsides[face.outside] for name, face in run.faces.items() if face.outside},
            "least_treated": least_treated if has_kinetics else None,
            **dict(zip(names[:built_in], bands, strict=False)),
            "sensors": dict(zip(names[built_in:], bands[built_in:], strict=True)),
        },
    }


def lower_bound(values: np.ndarray, probability: float) -> np.ndarray:
    """The value that a share `probability` of the draws reach or exceed, along the first axis."""
    return np.sort(values, axis=0)[len(values) - math.ceil(probability * len(values) * (1 - 1e-12))]


def _at_least(process: Process, predicted: Predicted) -> Summary | None:
    if (bound := predicted.bound) is None:
        return None
    return {
        "probability": predicted.probability,
        "f_value": bound.f_value,
        "log_reduction": bound.log_reduction,
        "assumed_spread": process.assumed_spread or None,
        "rival": bound.rival,
    }


def _reference(kinetics: Inactivation) -> Summary:
    return {"at_temperature_K": kinetics.at_temperature.value, "z_temperature_K": kinetics.z_temperature.value}


def _cook_value(process: Process, predicted: Predicted) -> Summary:
    """The cook value at the built-in sensors, and its mean over the volume by Simpson's rule."""
    from scipy.integrate import simpson

    grid_size = predicted.log_f_on_grid[0].size
    mean = predicted.cook[:, :grid_size].reshape(predicted.log_f_on_grid.shape)
    for axis, grid, ends in zip(
        process.description.sample.axes, predicted.grid, predicted.ends.mean(axis=0), strict=True
    ):
        places = np.interp(grid, [0, 1], ends)
        weights = simpson(np.diag(np.abs(places) ** axis.curved), x=places)
        mean = np.tensordot(mean, weights / weights.sum(), (1, 0))
    at_sensors = dict(zip(BUILT_IN_SENSORS, predicted.cook[:, grid_size:].T, strict=False))
    return {name: stat_of(values) for name, values in (at_sensors | {"mean": mean}).items()}


def _least_treated(process: Process, predicted: Predicted) -> Summary:
    """Where the least-treated point lies, over the draws."""
    axes, (starts, ends) = process.description.sample.axes, np.moveaxis(predicted.ends, 2, 0)
    positions = starts + predicted.places * (ends - starts)
    at_centre = (positions == 0).all(axis=1)
    on_surface = ((predicted.places == 1) | ((predicted.places == 0) & (starts != 0))).any(axis=1)
    where = {"centre": at_centre, "surface": on_surface, "between": ~at_centre & ~on_surface}
    return {
        "position": {axis.position: stat_of(along_axis) for axis, along_axis in zip(axes, positions.T, strict=True)},
        "share_of_draws": {name: float(mask.mean()) for name, mask in where.items()},
    }


def _band(curves: np.ndarray) -> dict[str, list[float]]:
    statistics = (curves.mean(axis=0), curves.std(axis=0, ddof=1), *np.quantile(curves, [0.025, 0.975], axis=0))
    return {key: values.round(5).tolist() for key, values in zip(STAT, statistics, strict=True)}
