"""What a planned experiment would tell of k, and how to make it tell more."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxheat._checks import verdict as checks
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._inference.sampling.threads import one_blas_thread
from jaxheat._jobs.design.assumptions import assumptions
from jaxheat._jobs.design.band import Knowledge
from jaxheat._jobs.design.changes import best_changes, start_study
from jaxheat._jobs.design.linear import Linear
from jaxheat._jobs.design.result import FORMAT, Design
from jaxheat._jobs.design.study import Study
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.log import log_warnings

_NOISE_FACTORS, _DURATION_SHARES = 10 ** np.linspace(3, -2, 21), np.arange(1, 11) / 10
_Z975 = 1.959964


@jax.enable_x64(True)
@one_blas_thread()
def design(experiment: Experiment) -> Design:
    """The band that `fit` would put on the `assumed` k, and the changes to the plan that would narrow it most.

    The model is linearised at that k, and every other unknown is integrated out under its prior.
    Warnings go to the "jaxheat" logger.
    """
    description = describe(experiment)
    check_design(description)
    study = start_study(description)
    spread, longer = study.knowledge.spread(), study.variant("longer")
    gains, shapes = study.knowledge.directions()
    summary = {
        "format": FORMAT,
        "prior": description.prior.name,
        "at_temperature_K": description.conductivity.at_temperature,
        "units": {"conductivity": "W/(m K)"},
        "conductivity": _entries(description, study.prior.assumed, spread),
        "informed_directions": len(gains),
        "changes": [
            {
                "kind": change.kind,
                "change": change.words,
                "narrowing": float(1 - change.spread.mean() / spread.mean()),
                "sd": _sd(study.prior.assumed, change.spread).tolist(),
            }
            for change in best_changes(study, longer)
        ],
        "assumptions": list(assumptions(description, study)),
        "warnings": [each._asdict() for each in checks.of_design(description, spread, study.prior.spread)],
        "directions": [
            {"data_over_prior": float(gain), "shape": (shape / shape[np.abs(shape).argmax()]).tolist()}
            for gain, shape in zip(gains, shapes, strict=True)
        ],
        "against_noise": _against_noise(study),
        "against_duration": _against_duration(study, longer),
        "sensitivity": list(_sensitivities(study)),
    }
    found = Design(description, summary)
    log_warnings(found.summary["warnings"])
    return found


def check_design(description: Description) -> None:
    conductivity = description.conductivity
    if conductivity.assumed is None:
        raise InputError(
            f"{description.source}: conductivity.assumed: a design needs a k to plan for. "
            'Add your best guess, like assumed = "0.5 W/(m K)".'
        )
    if description.prior.is_fixed(description):
        raise InputError(
            f"{description.source}: conductivity.atmospheric: this fixes k exactly, so the runs could tell nothing "
            "of it. Remove this key, or give it a ±."
        )


def _sd(assumed: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Of a lognormal k whose median is the assumed one."""
    return assumed * np.sqrt(np.expm1(spread**2) * np.exp(spread**2))


def _entries(description: Description, assumed: np.ndarray, spread: np.ndarray) -> list[dict[str, float]]:
    pressures, times = description.entries
    columns = {"pressure_MPa": pressures / 1e6} | ({} if times is None else {"time_s": times})
    columns |= {"assumed": assumed, "sd": _sd(assumed, spread)}
    columns |= {"q025": assumed * np.exp(-_Z975 * spread), "q975": assumed * np.exp(_Z975 * spread)}
    return [dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True)]


def _outcome(known: Knowledge) -> Summary:
    return {"informed_directions": len(known.directions()[0]), "relative_sd": float(known.spread().mean())}


def _against_noise(study: Study) -> list[Summary]:
    """The signal-to-noise ratio is the largest of any probe: the range of its readings over its noise."""
    planned = [trace for trace in study.linear.traces.values() if trace.column < len(study.sensors)]
    ratio = max(np.ptp(trace.curve) / study.sensors[trace.column].noise.value for trace in planned)
    return [
        {"noise_factor": float(factor), "signal_to_noise": float(ratio / factor)}
        | _outcome(study.with_noise_times(factor))
        for factor in _NOISE_FACTORS
    ]


def _against_duration(study: Study, longer: Linear | None) -> list[Summary]:
    """Every run is cut short, or goes on, by the same share. `duration_s` is the longest's."""
    durations, found = np.array([run.duration for run in study.frame.runs]), []
    options = [(share, study.linear) for share in _DURATION_SHARES]
    options += [(1 + share, longer) for share in _DURATION_SHARES[1::2]] if longer else []
    for share, linear in options:
        parts = study.by_run(linear, until=list(share * durations))
        place = {"duration_factor": float(share), "duration_s": float(share * durations.max())}
        found.append(place | _outcome(study.know(parts)))
    return found


def _sensitivities(study: Study) -> Iterator[Summary]:
    for (number, column), trace in study.linear.traces.items():
        if column < len(study.sensors):
            yield {
                "run": number + 1,
                "sensor": study.sensors[column].name,
                "noise_K": study.sensors[column].noise.value,
                "time_s": trace.rows.run.times.tolist(),
                "temperature_K": trace.curve.round(4).tolist(),
                "K_per_percent": (trace.sensitivity / 100).round(7).tolist(),
            }
