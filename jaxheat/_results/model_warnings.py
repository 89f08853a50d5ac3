"""Warnings that an experiment goes beyond what its model, its tables or its prior describe."""

from collections.abc import Iterator

import numpy as np

from jaxheat._description import water
from jaxheat._description.description import Description
from jaxheat._description.ranges import beyond_water_table, reach
from jaxheat._experiment.priors import conductivity_entries
from jaxheat._results.caution import Caution

_H1_TOLERANCE, _H2_TOLERANCE = 0.5, 0.02  # K, and a share of the ramp
BEYOND_SHARE, BEYOND_PASCALS = 0.02, 5e6  # a table may fall short by either
BEYOND_KELVIN, MELTING_KELVIN = 5.0, 1.0


def broken_hypotheses(description: Description) -> Iterator[Caution]:
    if description.conductivity.prior != "paper":
        return
    run = description.runs[0]
    remedy = 'The paper\'s proof that the readings fix k does not hold, so check k against prior = "smooth".'
    if (gap := np.abs(run.outside.at(run.times) - run.initial_temperature.value).mean()) > _H1_TOLERANCE:
        yield Caution("hypothesis", f"H1 is broken: the outside is {gap:.2g} K from the initial temperature. {remedy}")
    pressures = run.pressure.before(run.times)
    line = np.interp(run.times, run.times[[0, -1]], pressures[[0, -1]])
    if (bend := np.abs(pressures - line).max()) > _H2_TOLERANCE * np.ptp(pressures):
        yield Caution(
            "hypothesis", f"H2 is broken: the pressure is up to {bend / 1e6:.3g} MPa from a linear ramp. {remedy}"
        )


def binding_hypothesis(bound: str, sds: float) -> Caution:
    return Caution(
        "hypothesis",
        f"The paper's prior is holding k back: {bound}, and the readings pull {sds:.0f} standard deviations beyond "
        'that. k is biased towards the bound. Use prior = "smooth", which has no such bounds.',
    )


def extrapolation(description: Description) -> Iterator[Caution]:
    lowest, highest = description.pressure_range
    slack = max(BEYOND_SHARE * highest, BEYOND_PASCALS)
    for table in description.sample.properties:
        first, last = table.pressures[[0, -1]]
        if len(table.entries) > 1 and (highest > last + slack or lowest < first - slack):
            yield Caution(
                "extrapolation",
                f"The table of `{table.name}` covers {first / 1e6:.4g} to {last / 1e6:.4g} MPa, and the runs go from "
                f"{max(lowest, 0) / 1e6:.0f} to {highest / 1e6:.0f} MPa. Its end values were held beyond it, and any "
                "error in them passes into k. Extend the table.",
            )
    for number, run in enumerate(description.runs, 1):
        if description.sample.material and (cause := beyond_water_table(description, run, 0.0, BEYOND_PASCALS)):
            yield Caution(
                "extrapolation",
                f"Run {number} {cause}. The values at its edge were used beyond it, and their error passes into k. "
                "Give the properties as tables, or end the run earlier with `ignore_after`.",
            )
    entries = conductivity_entries(description)
    if entries.times is None and len(entries.pressures) > 1 and lowest > 0.1 * highest + slack:
        yield Caution(
            "extrapolation",
            f"No run goes below {lowest / 1e6:.0f} MPa, so k there rests on the prior and on any stated `atmospheric`. "
            "Use k from that pressure up, or add a run at atmospheric pressure.",
        )
    reached = np.concatenate([reach(description, run).temperatures for run in description.runs]) - 273.15
    reference = description.conductivity.at_temperature - 273.15
    if not reached.min() - BEYOND_KELVIN <= reference <= reached.max() + BEYOND_KELVIN:
        carried = "extrapolated to" if description.conductivity.follows_temperature else "only labelled with"
        yield Caution(
            "extrapolation",
            f"The runs lie between {reached.min():.0f} and {reached.max():.0f} °C, and k is {carried} "
            f"{reference:.0f} °C. Set `at_temperature` within that range, or add a run near it.",
        )


def phase_change(description: Description) -> Iterator[Caution]:
    if description.conductivity.prior == "paper":  # its ramp is a thought experiment, far into the ices
        return
    for number, run in enumerate(description.runs, 1):
        temperatures, pressures = reach(description, run)
        above = temperatures - water.melting_point(pressures)
        # A sample that is not said to be water may be frozen throughout, and that is no change.
        unfrozen = description.sample.material or description.sample.composition
        if above.min() < -MELTING_KELVIN and (unfrozen or above.max() > MELTING_KELVIN):
            worst = above.argmin()
            yield Caution(
                "phase_change",
                f"Run {number} goes beyond water's melting line: the sample or its outside is at "
                f"{temperatures[worst] - 273.15:.1f} °C and {max(pressures[worst], 0) / 1e6:.0f} MPa, where ice melts "
                f"at {temperatures[worst] - above[worst] - 273.15:.1f} °C. Latent heat is not modelled, so k is wrong "
                "if any of the sample froze or thawed. Run warmer, or end the run earlier with `ignore_after`.",
            )
