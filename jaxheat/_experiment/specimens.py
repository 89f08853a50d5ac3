"""The ratios by which each run's k differs from the first group's, from its `group` and `between_runs`."""

from collections.abc import Sequence
from dataclasses import replace

from jaxheat._experiment.description.replicates import BETWEEN_RUNS, Specimen
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.schema import rules
from jaxheat._experiment.schema import sections as schema
from jaxheat._runtime.quantity import Quantity, stated
from jaxheat._runtime.scalar_priors import LogNormal
from jaxheat._runtime.units import NUMBER, TIME


def between_runs(spec: schema.Spec) -> Quantity | None:
    """The sd of ln k between specimens, or None if it is left out or 0."""
    spread = spec.conductivity.optional(BETWEEN_RUNS, BETWEEN_RUNS)
    return spread if spread and spread.value else None


def specimen(spec: schema.Spec, run: schema.Run) -> Specimen:
    """The run's specimen. A group's ratio is named by the group's number, since any text may name a group."""
    groups = list(dict.fromkeys(keys.group for keys in spec.run))
    number = groups.index(run.group) + 1
    spread = between_runs(spec)
    return Specimen(
        run.group,
        _ratio(f"group.{number}", rules.GROUP_RATIO) if number > 1 else None,
        _ratio(run.place, LogNormal(0.0, spread.value), BETWEEN_RUNS) if spread else None,
    )


def with_common_lead(runs: Sequence[Run]) -> tuple[Run, ...]:
    """Give replicate specimens one shared, uncertain time offset between their readings and the model.

    An error of the model is the same in every specimen, so it does not average out as their noise does. Without the
    offset, a dozen cans would take a few seconds between the probes and the outside for a change of h and of k.
    """
    if len(runs) < 2 or not runs[0].specimen.specimen_ratio:
        return tuple(runs)
    sd = rules.COMMON_LEAD_SHARE * min(run.duration for run in runs)
    lead = replace(stated("common_lead", TIME, 0.0, sd), defaulted=True)
    return tuple(replace(run, specimen=replace(run.specimen, lead=lead)) for run in runs)


def _ratio(place: str, prior: LogNormal, spread: str | None = None) -> Quantity:
    return Quantity(f"{place}.k_ratio", NUMBER, 1.0, prior.scale, prior, defaulted=True, spread=spread)
