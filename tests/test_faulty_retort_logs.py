"""A retort's log with dips, gaps and failing probes never gives more kill than there was."""

import json
import tomllib

import numpy as np
import pytest
from builders import DATA, build, plunge, to_toml, with_log
from can_solver import centre
from chosen import DRAWS, result_with

import jaxheat
from jaxheat._cli import main
from jaxheat._experiment.experiment import describe_as_typed
from jaxheat._experiment.readings.least_kill import read_for_least_kill
from jaxheat._jobs.penetration.run import study

RETORTS = DATA / "retorts"
EXPECTED = json.loads((RETORTS / "expected.json").read_text())
CAN = {"radius": 0.0417, "length": 0.109, "initial": 40, "steam": 5000, "water": 5000, "steam_off": 5400}
SAMPLE = {"sample.radius": "41.7 mm", "sample.length": "109 mm", "sample.density": "1050 kg/m3"}
SAMPLE |= {"sample.specific_heat": "3700 J/(kg K)", "surface.heat_transfer": "5000 W/(m2 K)"}
CYCLE = ([0, 600, 5400, 5640, 9000], [40, 121.1, 121.1, 20, 20])


def named(command):
    return [name for name, each in EXPECTED.items() if each["command"] == command]


def assert_is_right(name, key, found):
    assert (0 if EXPECTED[name].get("or_refused") else 0.96) <= found / EXPECTED[name][key] <= 1.04


@pytest.mark.slow
@pytest.mark.parametrize("name", named("predict"))
def test_the_predicted_kill_of_a_faulty_log(name):
    """The logs were made with this k."""
    log = {"time [s]": CYCLE[0], "centre [degC]": [40, 41, 114, 115, 20]}
    result = result_with(plunge(with_log(log) | SAMPLE), lambda pressure: 0.565 + 0 * pressure)
    process = tomllib.loads((RETORTS / f"{name}.toml").read_text("utf-8")) | {"exact": True, "inactivation": {}}
    process["run"][0] |= {"log": RETORTS / f"{name}.csv", "time_jumps": "clock"}
    summary = jaxheat.predict(result, process, draws=DRAWS).summary
    assert_is_right(name, "f_value_s", summary["f_value"]["mean"])
    in_doubt = name in ("power-cut", "blank-cells", "reads-high")
    assert any(each["code"] == "suspect_readings" for each in summary["warnings"]) == in_doubt


@pytest.mark.parametrize("name", named("penetration"))
def test_the_penetration_of_a_faulty_log(name, capsys):
    assert main(["penetration", str(RETORTS / f"{name}.toml"), "--json"]) == 0
    (found,), key = json.loads(capsys.readouterr().out), "j_h" if "j_h" in EXPECTED[name] else "f_value_s"
    assert_is_right(name, key, found[key])
    assert any("wet, stuck or open" in note for note in found["notes"]) == ("or_refused" in EXPECTED[name])


def noisy(values, seed, noise=0.05, digit=0.01):
    return digit * np.round((values + np.random.default_rng(seed).normal(0, noise, len(values))) / digit)


def run_of(times, retort, core=None, changes=None):
    log = {"t [s]": times, "R [°C]": retort, "centre [°C]": 40 + 0 * times if core is None else core}
    keys = {"run.0.outside": {"column": "R"}, "run.0.initial_temperature": "40 °C" if core is None else None}
    return describe_as_typed(build(plunge(with_log(log) | SAMPLE | keys | (changes or {}))))


def as_read(times, retort):
    run, doubts = read_for_least_kill(run_of(times, retort).runs[0])
    return run.drives["outside"], doubts


@pytest.mark.parametrize("step", [5, 30, 120])
@pytest.mark.parametrize("fault", ["dip", "high", "high ramp", "blank", "gap", "frozen"])
def test_a_process_is_never_read_hotter_than_it_was(step, fault):
    for seed in range(6):
        rng, times = np.random.default_rng(seed), np.arange(0, 9001.0, step)
        first = rng.choice([rng.uniform(2400, 4300), 5000, rng.uniform(6000, 8000), 8800])
        first = rng.uniform(2400, 3600) if fault in ("frozen", "high ramp") else first
        length = max(rng.uniform(60, 800), (14 if fault == "frozen" else 5 if fault == "high ramp" else 1) * step)
        rows, truth = (times >= first) & (times < first + length), np.interp(times, *CYCLE)
        truth[rows] -= 0 if fault.startswith("high") else np.minimum(rng.uniform(2, 40), truth[rows] - 20)
        logged = noisy(truth, seed)
        logged[rows] = {
            "dip": logged[rows],
            "high": noisy(np.full(rows.sum(), rng.choice([124, 135, 300])), seed),
            "high ramp": logged[rows] + 25 * np.hanning(rows.sum() + 2)[1:-1],
            "frozen": logged[rows.argmax() - 1],
        }.get(fault, np.nan)
        kept = ~rows if fault == "gap" and not rows[-1] else slice(None)
        drive, _ = as_read(times[kept], logged[kept])
        excess = drive.at(times) - 273.15 - truth
        assert excess.max() < 0.5, seed
        assert fault != "dip" or excess.min() > -0.5, seed


@pytest.mark.parametrize(
    "schedule",
    [
        CYCLE,
        ([0, 500, 560, 700, 5400, 5640, 9000], [40, 124, 124, 121, 121, 20, 20]),
        ([0, 300, 3000, 3120, 4000, 4240, 9000], [40, 90, 90, 121, 121, 20, 20]),
        ([0, 600, 3000, 3120, 3600, 3720, 5400, 5640, 9000], [40, 121, 121, 124, 124, 121, 121, 20, 20]),
        ([0, 3000, 3001, 3600, 3601, 9000], [20, 20, 90, 90, 5, 5]),
        ([0, 3000, 6000, 9000], [40, 130, 60, 20]),
        (
            [0, 600, 3000, 3001, 3200, 3201, 3300, 3301, 3500, 3501, 9000],
            [40, 121, 121, 90, 90, 121, 121, 90, 90, 121, 121],
        ),
    ],
    ids=["plain", "overshoot", "preheat", "raised", "plunge", "no hold", "two dips"],
)
@pytest.mark.parametrize(("step", "noise", "digit"), [(2, 0.03, 0.1), (30, 0.1, 0.01), (60, 0, 0.1)])
def test_a_sound_log_is_taken_as_it_is(schedule, step, noise, digit):
    times = np.union1d(np.arange(0, 9001.0, step), np.arange(0, 600, step / 2))
    drive, doubts = as_read(times, noisy(np.interp(times, *schedule), 0, noise, digit))
    assert not doubts and np.abs(drive.at(times) - 273.15 - np.interp(times, *schedule)).max() < 0.5


def heated(step, k=0.565, cycle=CYCLE):
    times = np.arange(0, cycle[0][-1] + 1.0, step)
    core = centre(k, times, retort := np.interp(times, *cycle), **CAN)
    return times, retort, core, np.trapezoid(10 ** ((core - 121.1) / 10), times)


@pytest.mark.parametrize("step", [10, 60])
@pytest.mark.parametrize("fault", ["wet", "wet for good", "open", "sticks", "sticks for good", "reads high"])
def test_a_failing_probe_never_adds_to_f(step, fault):
    times, retort, core, truth = heated(step)
    for seed, first in enumerate([0, 300, 1500, 3700, 5000, 5700, 5900, 7000]):
        rows = (times >= first) & (times < (np.inf if "good" in fault or fault == "open" else first + 900))
        logged = noisy(core, seed)
        wrong = {"open": 150 + 0 * core, "reads high": logged + 4}.get(fault, noisy(retort, seed + 9))
        logged[rows] = logged[rows][0] if "sticks" in fault else wrong[rows]
        if first or fault != "open":  # no reading of the food is left to say that 150 °C is wrong
            assert study(run_of(times, noisy(retort, 99), logged)).entries[0]["f_value_s"] < 1.04 * truth, first


@pytest.mark.parametrize(("step", "noise", "digit"), [(5, 0.02, 0.1), (30, 0.2, 0.1), (120, 0.05, 0.01), (60, 0, 0.5)])
@pytest.mark.parametrize("k", [0.565, 3, 12])
def test_a_sound_probe_loses_no_reading(step, noise, digit, k):
    """The larger k stand for foods that flow."""
    times, retort, core, _ = heated(step, k)
    logged = noisy(core, 1, noise, digit)
    (found,) = study(run_of(times, noisy(retort, 2), logged)).entries
    assert found["f_value_s"] == pytest.approx(np.trapezoid(10 ** ((logged - 121.1) / 10), times), rel=1e-6)


@pytest.mark.parametrize("after", [45, 121.1], ids=["in air", "the next cycle"])
def test_the_factors_ignore_what_the_logger_saw_before_and_after(after):
    times, retort, core, _ = heated(30)
    (plain,) = study(run_of(times, noisy(retort, 1), noisy(core, 2))).entries
    longer = ([0, 1200, *np.add(CYCLE[0][1:], 1200), 10500, 14400], [40, *CYCLE[1], after, after])
    times = np.arange(0, 14401.0, 30)
    core = centre(0.565, times, retort := np.interp(times, *longer), **CAN)
    (found,) = study(run_of(times, noisy(retort, 1), noisy(core, 2))).entries
    keys = ("f_h_s", "j_h", "f_c_s", "j_c", "come_up_s")
    assert [found[key] for key in keys] == pytest.approx([plain[key] for key in keys], rel=0.03)
    assert found["steam_on_s"] == pytest.approx(1200, abs=15)


def test_a_broken_curves_time_counts_from_the_zero_of_j():
    times = np.arange(0, 9001.0, 15)
    since = (times - 900 - 0.58 * 600).clip(0)
    core = 121 - 81 * 10 ** -np.minimum(since / 1200, 0.75 + (since - 900) / 5000)
    (found,) = study(run_of(times, np.interp(times, [900, 1500], [40, 121]), noisy(core, 0, 0.02))).entries
    assert (found["j_h"], found["broken"]["time_s"]) == pytest.approx((1, 900), rel=0.02)


@pytest.mark.parametrize(("key", "status"), [(None, 2), ("clock", 0), ("pause", 1)])
def test_a_clock_that_is_set_mid_log_is_no_crash(tmp_path, key, status):
    times, retort, core, _ = heated(30)
    rows = np.c_[times + 1.75e9 * (times > 900), noisy(core, 1), noisy(retort, 2)]
    np.savetxt(tmp_path / "log.csv", rows, "%.2f", ",", header="t [s],centre [degC],R [degC]", comments="")
    keys = {"run.0.outside": {"column": "R"}, "run.0.time_jumps": key, "run.0.initial_temperature": None}
    (tmp_path / "e.toml").write_text(to_toml(plunge(with_log("log.csv") | SAMPLE | keys)), "utf-8")
    assert main(["penetration", str(tmp_path / "e.toml")]) in ({0, 1} if status == 1 else {status})
