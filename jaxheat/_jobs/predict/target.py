"""What a process must reach: a log reduction or an F value, with a probability."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.schema import rules
from jaxheat._jobs.predict.ensemble import Ensemble
from jaxheat._results.predicted import TAIL_DRAWS
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError

MOST_DRAWS = 100_000


class KillTarget(NamedTuple):
    key: str  # `log_reduction` or `f_value_s`, as in the holds that were tried
    value: float
    probability: float

    def margins(self, ensemble: Ensemble, log_f: np.ndarray) -> np.ndarray:
        """ln(kill / target) of each draw, sorted."""
        reached = log_log_reduction(ensemble, log_f) if self.key == "log_reduction" else log_f
        return np.sort(reached) - math.log(self.value)

    def as_json(self) -> Summary:
        return {
            "target": self.value if self.key == "log_reduction" else None,
            "f_value_s": self.value if self.key == "f_value_s" else None,
        }


def log_log_reduction(ensemble: Ensemble, log_f: np.ndarray) -> np.ndarray:
    """ln of the log reduction (F / D)ⁿ, where n is the Weibull shape. In logarithms, it is finite for any kinetics."""
    kinetics = ensemble.description.inactivation
    assert kinetics and kinetics.d_value
    shape = ensemble.draws_of(kinetics.weibull_shape.name) if kinetics.weibull_shape else 1.0
    return shape * (log_f - np.log(ensemble.draws_of(kinetics.d_value.name)))


def read_target(
    process: Description, target: object, f_value: object, probability: object, draws: int
) -> KillTarget | None:
    if isinstance(probability, bool) or not isinstance(probability, Real) or not 0 < float(probability) < 1:
        raise InputError(f"probability: {probability!r} is not allowed. Give a number between 0 and 1, like 0.95.")
    if target is None and f_value is None:
        return None
    if target is not None and f_value is not None:
        raise InputError("f_value: a hold has one target. Give either a log reduction or an F value.")
    if f_value is None:
        key, value = "log_reduction", _log_reduction(process, target)
    else:
        key, value = "f_value_s", _seconds(f_value)
    if (fewest := math.ceil(TAIL_DRAWS / (1 - float(probability)) - 1e-6)) > draws:
        remedy = f"Give {fewest} or more, or" if fewest <= MOST_DRAWS else "Give"
        raise InputError(
            f"draws: {draws} are too few to show a probability of {probability}. {remedy} a lower probability."
        )
    return KillTarget(key, value, float(probability))


def _log_reduction(process: Description, target: object) -> float:
    if isinstance(target, bool) or not isinstance(target, Real) or not 0 < float(target) <= 1e6:
        raise InputError(f"target: {target!r} is not allowed. Give a positive log reduction, like 5.")
    if process.inactivation is None or process.inactivation.d_value is None:
        raise InputError(
            f"{process.source}: inactivation: a target needs kinetics. Add [inactivation], with `d_value`, "
            '`at_temperature` and `z_temperature`, or give an F value as the target, like "6 min".'
        )
    return float(target)


def _seconds(f_value: object) -> float:
    """An F value in seconds. A bare number is refused, since 6 could be minutes or seconds."""
    try:
        return rules.DURATION._replace(kind=rules.DURATION.kind._replace(example="6 min")).exact(f_value).value
    except InputError as error:
        raise InputError(f"f_value: {error}") from None
