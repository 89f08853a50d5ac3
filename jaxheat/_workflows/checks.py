"""Checks of arguments that several workflows share."""

import logging
from typing import Any

from jaxheat._errors import InputError, whole_number
from jaxheat._experiment.description import Description
from jaxheat._experiment.priors import conductivity_entries
from jaxheat._model.posterior import scalars
from jaxheat._model.resolution import ACCURACY
from jaxheat._results.warnings import coarse_resolution

log = logging.getLogger("jaxheat")


def check_seed(seed: object) -> None:
    whole_number(seed, 0, 2**63 - 1, name="seed")


def check_fittable(description: Description) -> None:
    """Everything that stands between a valid experiment and a posterior, before anything compiles."""
    entries = conductivity_entries(description)
    for number, run in enumerate(description.runs, 1):
        if run.readings is None:
            raise InputError(
                f"{description.source}: run.{number}.log: this run has no readings. Add its `log`, or pass --data."
            )
    if len(entries.pressures) == 1 and not any(each.inferred for each in scalars(description).values()):
        raise InputError(
            f"{description.source}: conductivity.atmospheric: every quantity is exact, so there is nothing to "
            "infer. Remove this key, or give it a ±."
        )


def log_warnings(summary: dict[str, Any]) -> None:
    for warning in summary["warnings"]:
        log.warning(f"{warning['code']}: {warning['message']}")


def warn_if_coarse(error: float) -> None:
    if error > ACCURACY:
        log.warning(coarse_resolution(error).message)
