"""Which experiments each prior on k can describe, and where its entries lie."""

from typing import NamedTuple

import numpy as np

from jaxheat._errors import InputError
from jaxheat._experiment.description import TRANSDUCER_NOISE, Description
from jaxheat._experiment.section import Faults
from jaxheat._units import ATMOSPHERE

SIGMA2_RATE = 1.0  # σ2 ~ Gamma(shape 1, scale 1), which is this exponential distribution


class PaperSetting(NamedTuple):
    """The numbers that fix the paper's prior and its admissible set Q, from central values."""

    atmospheric: float  # k at t = 0
    pieces: int
    duration: float
    integral_limit: float  # H4: the most that ∫k dt may be
    heating_rate: float  # H5: c = αβ/(ρCp)


class Entries(NamedTuple):
    """Where k is reported. Under the paper's prior ln k is linear in time between `times`."""

    pressures: np.ndarray
    times: np.ndarray | None


def paper_setting(description: Description) -> PaperSetting:
    sample, (run,), conductivity = description.sample, description.runs, description.conductivity
    assert sample.expansion is not None and conductivity.pieces is not None
    heat_capacity = sample.density.value * sample.specific_heat.value
    innermost = min(sensor.position.value for sensor in description.sensors)
    ramp = float(run.pressure.before(run.duration) - run.pressure.before(0.0)) / run.duration
    return PaperSetting(
        conductivity.atmospheric.value,
        conductivity.pieces,
        run.duration,
        heat_capacity * (sample.radius - innermost) ** 2 / 4,
        sample.expansion.value * ramp / heat_capacity,
    )


def conductivity_entries(description: Description) -> Entries:
    """The entries of `conductivity`. A simulation needs none, so only now is `smooth` held to account."""
    runs, conductivity = description.runs, description.conductivity
    if conductivity.pieces:
        times = np.linspace(0, runs[0].duration, conductivity.pieces + 1)
        return Entries(runs[0].pressure.before(times), times)
    means = [run.pressure.before(run.times).mean() for run in runs]
    if conductivity.prior == "smooth":
        place = f"{description.source}: conductivity"
        if any(run.pressure_changes for run in runs) or np.ptp(means) > TRANSDUCER_NOISE:
            raise InputError(
                f'{place}.prior: the pressure changes, and this version of jaxheat does not support "smooth", '
                'the default, for that yet. Set prior = "constant" for one k, or "paper" for one linear ramp.'
            )
        if not conductivity.atmospheric.unknown and abs(means[0] - ATMOSPHERE) > TRANSDUCER_NOISE:
            raise InputError(
                f"{place}.atmospheric: the sample is never at atmospheric pressure. Remove this key, or set "
                'prior = "constant" to use it at every pressure.'
            )
    return Entries(np.array([np.mean(means)]), None)


def check_paper_prior(description: Description, faults: Faults) -> None:
    """Add a fault for each way in which the paper's prior cannot describe the experiment."""
    sample, conductivity, run = description.sample, description.conductivity, description.runs[0]
    earlier_faults = len(faults.lines)

    def refuse(place: str, cause: str, remedy: str) -> None:
        faults.add(place, f'prior = "paper" {cause}. {remedy}, or set prior = "constant".')

    if len(description.runs) > 1:
        refuse("run", f"describes one run, and there are {len(description.runs)}", "Keep one")
    if sample.shape != "cylinder":
        refuse("sample.shape", f"is derived for a cylinder, not a {sample.shape}", "Check the shape")
    if conductivity.atmospheric.inferred:
        refuse("conductivity.atmospheric", "needs the exact k at atmospheric pressure", "State it without ±")
    pressures = run.pressure.before(np.linspace(0, run.duration, (conductivity.pieces or 1) + 1))
    if not run.pressure_changes or (np.diff(pressures) <= 0).any():
        refuse("run.1.pressure", "needs a pressure that rises throughout the run", "Give one ramp")
    elif pressures[0] > ATMOSPHERE + max(TRANSDUCER_NOISE, 0.02 * pressures[-1]):
        refuse("run.1.pressure", "needs a ramp from atmospheric pressure", "Start the run there")
    elif sample.expansion is not None and sample.expansion.value == 0:
        refuse("sample.expansion", "needs compression heating", "Give a positive value")
    positions = [sensor.position for sensor in description.sensors]
    for each in (sample.size, sample.density, sample.specific_heat, sample.expansion, *positions):
        if each is not None and each.unknown:
            refuse(each.name, "takes its admissible set from this quantity", "State it, with ± if need be")
    if len(faults.lines) == earlier_faults:
        setting = paper_setting(description)
        highest_mean = setting.integral_limit / setting.duration
        if highest_mean <= setting.atmospheric * (1 + 1e-4):
            refuse(
                "conductivity.prior",
                f"has an empty admissible set Q here: k may not fall below `atmospheric`, "
                f"{setting.atmospheric:.4g} W/(m K), yet H4 keeps its mean below {highest_mean:.4g} W/(m K)",
                "Use a shorter run, a thicker sample or a probe nearer the axis",
            )
