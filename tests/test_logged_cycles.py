"""The hold of a logged pressure cycle, against that of the same cycle typed. The logs and kinetics are synthetic."""

import numpy as np
import pytest
from builders import build, changed, plunge
from chosen import DRAWS, result_with
from scipy.optimize import brentq

import jaxheat
from jaxheat._experiment.description.logged_hold import any_hold, possible_lengths, with_any_hold
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.readings.least_kill import read_for_least_kill

Z_PRESSURE = 200  # MPa
START, UP = [(0, 0.1), (10, 0.1)], [(0, 0.1), (10, 0.1), (130, 600)]


def pulses(*holds, leak=0):
    rows, time = list(START), 10
    for hold in holds:
        rows += [(time + 60, 600), (time + 60 + hold, 600 - leak), (time + 65 + hold, 0.1), (time + 90 + hold, 0.1)]
        time = rows[-1][0]
    return rows


def top_ups(sag):
    return [*UP, *(row for t in (175, 220, 265) for row in ((t - 2, 600 - sag), (t, 600))), (310, 600 - sag)]


def released(rows, seconds=5):
    return [*rows, (rows[-1][0] + seconds, 0.1), (rows[-1][0] + 40, 0.1)]


CYCLES = {  # in s and MPa
    "level": released([*UP, (310, 600)]),
    "slow ramps": released([*START, (410, 600), (590, 600)], 30),
    "leak of 1 %": released([*UP, (310, 594)]),
    "leak of 2 %": released([*UP, (310, 588)]),
    "leak of 5 %": released([*UP, (310, 570)]),
    "late leak": released([*UP, (220, 600), (310, 585)]),
    "overshoot": released([*START, (132, 610), (142, 600), (310, 600)]),
    "high overshoot": released([*START, (135, 625), (150, 600), (310, 600)]),
    "top-ups": released(top_ups(6)),
    "deep top-ups": released(top_ups(18)),
    "steps": released([*START, (50, 200), (70, 200), (110, 400), (130, 400), (170, 600), (350, 600)]),
    "high step": released([*START, (118, 540), (148, 540), (160, 600), (340, 600)]),
    "two paces": released([*START, (120, 550), (160, 600), (340, 600)]),
    "easing off": released([*START, *((120 + t, 600 - 50 * np.exp(-t / 10)) for t in range(60)), (330, 600)]),
    "creep": released([*START, (128, 590), (310, 600)]),
    "sudden release": released([*UP, (310, 600)], 0.01),
    "two levels": released([*UP, (250, 600), (255, 560), (350, 560)]),
    "dip": released([*UP, (200, 600), (205, 450), (235, 600), (340, 600)]),
    "equal pulses": pulses(90, 90, 90),
    "unequal pulses": pulses(60, 150, 90),
    "leaking pulses": pulses(120, 120, leak=15),
}


def typed(rows, error=""):
    pressure = [[f"{time} s", f"{value}{error} MPa"] for time, value in rows]
    return {"duration": f"{rows[-1][0]} s", "pressure": pressure, "outside": "290 K"}


def logged(rows, interval, seed, fluid=None, keep=lambda times: times >= 0):
    """A log with 0.5 MPa of noise. Its rows meet the cycle's corners only for seed 0."""
    rng = np.random.default_rng(seed)
    times = np.append(0, np.arange(interval * (1 - rng.random() * bool(seed)), rows[-1][0] + 1e-6, interval))
    times = times[keep(times)]
    log = {"time [s]": times, "P [MPa]": np.interp(times, *np.transpose(rows)) + rng.normal(0, 0.5, len(times))}
    if fluid:
        log["fluid [K]"] = np.interp(times, *np.transpose(fluid)) + rng.normal(0, 0.05, len(times))
    outside = {"column": "fluid", "offset": "0 K"} if fluid else "290 K"
    return {"log": log, "pressure": {"column": "P"}, "outside": outside}


def run_of(keys):
    if "log" in keys:
        keys = keys | {"log": keys["log"] | {"centre [K]": 290 + 0 * keys["log"]["time [s]"]}}
    run = {"initial_temperature": "290 K"} | ({} if "log" in keys else {"interval": "1 s"}) | keys
    return read_for_least_kill(describe(build(plunge({"run": [run], "sample.expansion": "4e-4 1/K"}))).runs[0])[0]


def kill(times, megapascals):
    """The F value by pressure alone, in seconds at 600 MPa."""
    fine = np.linspace(0, times[-1], 20_001)
    return np.trapezoid(10 ** ((np.interp(fine, times, megapascals) - 600) / Z_PRESSURE), fine)


def needed(run, target):
    def shortfall(length):
        other = with_any_hold(run, hold, length)
        times = np.union1d(other.pressure.times, other.duration)
        return kill(times, other.pressure.at(times) / 1e6) - target

    hold = any_hold(run)
    return brentq(shortfall, possible_lengths(run, hold)[0] + 1, 1000, xtol=0.05)


@pytest.mark.parametrize("interval", [0.5, 1, 2, 5])
@pytest.mark.parametrize("name", CYCLES)
def test_a_logged_cycle_needs_the_typed_ones_hold_and_never_much_less(name, interval):
    rows = CYCLES[name]
    run, as_stated = run_of(typed(rows)), kill(*np.transpose(rows))
    logs = [run_of(logged(rows, interval, seed)) for seed in range(5)]
    assert {any_hold(log)[-2:] for log in logs} == {any_hold(run)[-2:]}
    for target in (as_stated - 50, as_stated + 100):
        excess = np.array([needed(log, target) for log in logs]) - needed(run, target)
        assert excess.min() > -2 and excess.max() < 10, (target, excess)


def predicted(run, seconds, **changes):
    process = {
        "exact": True,
        "sample": {"shape": "sphere", "radius": "20 mm", "compression_heating": "3 K/(100 MPa)"},
        "surface": {"heat_transfer": "500 W/(m2 K)"},
        "run": [{"initial_temperature": "290 K"} | run],
        "inactivation": {"at_temperature": "290 K", "z_temperature": "25 K"}
        | {"at_pressure": "600 MPa", "z_pressure": f"{Z_PRESSURE} MPa"},
    }
    options = {"f_value": f"{seconds} s", "probability": 0.5, "draws": DRAWS}
    return jaxheat.predict(result_with(), changed(process, changes), **options)


@pytest.mark.parametrize("length", [60, 400])
@pytest.mark.parametrize("name", ["leak of 1 %", "leak of 5 %", "late leak"])
def test_a_leak_goes_on_in_a_longer_hold_and_is_cut_off_in_a_shorter(name, length):
    *held, (end, last), _, _ = CYCLES[name]
    rate = (held[-1][1] - last) / (end - held[-1][0])
    kept = [row for row in held if row[0] < 130 + length]
    truth = released([*kept, (130 + length, 600 - rate * max(130 + length - held[-1][0], 0))])
    run = run_of(typed(CYCLES[name]))
    pressure = with_any_hold(run, any_hold(run), length).pressure
    assert 0.99 < kill(pressure.times, pressure.values / 1e6) / kill(*np.transpose(truth)) < 1.0005


@pytest.mark.parametrize("lost", [(200, 201), (200, 230)], ids=["dropout", "gap"])
def test_lost_readings_do_not_split_a_hold_into_two_short_ones(lost):
    keys = logged(CYCLES["level"], 1, 0, keep=lambda times: (times < lost[0]) | (times >= lost[1]))
    hold = any_hold(run_of(keys))
    assert (hold.start, hold.end) == pytest.approx((130, 310), abs=1.5)
    assert hold.pulses == 1 and hold.dip < 5e6


@pytest.mark.parametrize("interval", [0.5, 5])
def test_a_logged_cycle_without_a_plateau_has_no_hold(interval):
    assert any_hold(run_of(logged([*UP, (310, 0.1), (330, 0.1)], interval, 0))) is None


def test_a_transducers_noise_in_a_short_log_is_no_cycle():
    retort = [(0, 290), (100, 394), (500, 394), (600, 290)]
    run = run_of(logged([(0, 3), (600, 3)], 10, 0, retort))
    assert np.ptp(run.pressure.values) > 2e6 and any_hold(run).drive == "outside"


def test_the_needed_hold_of_a_leak_typed_out_reaches_the_target():
    """The rows have a ±, so their draws must leak too."""

    def cycle(hold):
        return typed(released([*UP, (130 + hold, 600 - 0.1 * hold)]), " ± 0.01")

    prediction = predicted(cycle(180), 400)
    hold = prediction.summary["hold"]
    assert hold["needed_s"] > 350 and "falls by 6 MPa a minute" in str(prediction)
    assert predicted(cycle(hold["needed_s"]), 400).summary["f_value"]["mean"] == pytest.approx(400, rel=0.004)
    assert predicted(cycle(180), 5000).summary["hold"]["status"] == "unreachable"


def fluid_of(rows, seconds):
    """A fluid that warms by 2.5 K per 100 MPa, and relaxes to 290 K with this time constant. It has a row per 5 s."""
    times = np.arange(0, rows[-1][0] + 1)
    excess = [0.0]
    for rise in np.diff(np.interp(times, *np.transpose(rows))):
        excess.append(excess[-1] * np.exp(-1 / seconds) + 0.025 * rise)
    return list(zip(times[::5], 290 + np.array(excess[::5]), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("with_fluid", [False, True])
@pytest.mark.parametrize(
    "name",
    ["top-ups", *(pytest.param(name, marks=pytest.mark.long) for name in ("level", "leak of 5 %", "leaking pulses"))],
)
def test_predict_gives_a_logged_cycle_the_typed_ones_hold(name, with_fluid):
    rows = CYCLES[name]
    fluid = fluid_of(rows, 25) if with_fluid else None
    outside = {"outside": [[f"{time} s", f"{kelvin} K"] for time, kelvin in fluid]} if fluid else {}
    as_stated = predicted(typed(rows) | outside, 100).summary["f_value"]["mean"]
    for seed, target in enumerate([0.8 * as_stated, 1.4 * as_stated], 1):
        expected = predicted(typed(rows) | outside, target).summary["hold"]
        hold = predicted(logged(rows, seed, seed, fluid), target).summary["hold"]
        assert -2 < hold["needed_s"] - expected["needed_s"] < 10
        assert (hold["of"], hold["logged"], hold["pulse"]) == ("pressure", True, expected["pulse"])


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "warned"), [(25, False), (200, True)])
def test_a_logged_fluid_that_is_still_cooling_is_warned_of(seconds, warned):
    rows = CYCLES["level"]
    summary = predicted(logged(rows, 1, 1, fluid_of(rows, seconds)), 900).summary
    assert summary["hold"]["extend_s"] > 100
    assert any(warning["code"] == "unsettled_outside" for warning in summary["warnings"]) == warned
