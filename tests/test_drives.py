"""Logged columns: their noise, their spikes, their clocks, and the warnings that need no fit."""

import numpy as np
import pytest
from builders import PUBLIC, build, needs_public_data, plunge, probes, with_log
from hypothesis import example, given
from hypothesis import strategies as st

import jaxheat
from jaxheat._checks.verdict import CHECKS
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.readings.denoise import underlying_path
from jaxheat._results.variance_shares import variance_share
from jaxheat._runtime.scalar_priors import Normal, TruncatedNormal

TIMES = np.arange(600.0)
PRESSURE = np.interp(TIMES, [20, 140, 400, 402], [0.1, 600, 600, 0.1])
HEATS = {"sample.compression_heating": "3 K/(100 MPa)"}


def described(edit=None, changes=None, seed=0):
    noise = np.random.default_rng(seed).normal(size=(3, len(TIMES)))
    log = {
        "time [s]": TIMES.copy(),
        "centre [K]": 298 + 0.03 * PRESSURE - TIMES / 100 + 0.05 * noise[0],
        "fluid [K]": 298 + 0.01 * PRESSURE + 0.05 * noise[1],
        "P [MPa]": PRESSURE + 0.3 * noise[2],
    }
    log = (edit and edit(log)) or log
    logged = {
        "run.0.outside": {"column": "fluid"},
        "run.0.pressure": {"column": "P"},
        "run.0.initial_temperature": None,
    }
    return describe(build(plunge(with_log(log) | HEATS | logged | (changes or {}))))


def adding(column, rows, amount):
    def edit(log):
        log[column][rows] += amount

    return edit


def messages(description):
    return " ".join(
        each for code in ("suspect_readings", "assumed_unit") for each in CHECKS[code].of_fit(description, None)
    )


def test_a_noisy_column_becomes_a_few_corners_nearer_the_truth_than_its_readings():
    times, values = underlying_path(TIMES, PRESSURE + np.random.default_rng(0).normal(0, 0.3, len(TIMES)), 2.0)
    assert len(times) < 30
    # A least-squares fit keeps about one part of the noise's variance per corner.
    assert np.mean((np.interp(TIMES, times, values) - PRESSURE) ** 2) < 0.3**2 * 4 * len(times) / len(TIMES)


@given(st.integers(0, 2**32 - 1), st.sampled_from([0.0, 0.02, 0.2]), st.floats(2, 200))
@example(1328, 0.2, 2.0)  # a line through 87 corners is half as far again from this wave as its readings are
def test_a_path_never_strays_from_a_wave_by_more_than_the_noise_allows(seed, noise, period):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(0.5, 1.5, 200))
    wave = 300 + 5 * np.sin(times / period) + 20 * (times > 90)
    path = np.interp(times, *underlying_path(times, wave + rng.normal(0, noise, 200), 0.3))
    assert np.sqrt(np.mean((path - wave) ** 2)) < 1.5 * noise + 1e-3


@pytest.mark.parametrize("seed", range(20))
def test_a_clean_cycle_has_nothing_suspect(seed):
    assert messages(described(seed=seed)) == ""


@pytest.mark.parametrize(
    ("rows", "amount"),
    [([300], 1), ([80], -3), ([250, 251], 900), (range(200, 240), -25), ([0], 50), ([599], -9), ([401], 30)],
)
def test_exactly_the_faulty_readings_of_a_probe_are_left_out(rows, amount):
    description = described(adding("centre [K]", list(rows), amount))
    (run,) = description.runs
    assert list(np.flatnonzero(~description.fitted_rows(run))) == list(rows)
    assert run.initial_temperature.value == pytest.approx(298, abs=0.3)
    assert f'"centre" in run 1 jump away and back at {rows[0]}' in messages(description)


@pytest.mark.parametrize(("column", "key", "amount"), [("fluid [K]", "outside", 40), ("P [MPa]", "pressure", 300)])
def test_a_spike_in_a_driving_column_does_not_drive(column, key, amount):
    clean, spiked = described(), described(adding(column, [300], amount))
    paths = [each.runs[0].drives[key].at(300.0) for each in (clean, spiked)]
    assert paths[0] == pytest.approx(paths[1], rel=1e-3)
    assert f"`{key}` column of run 1 jump away and back at 300 s" in messages(spiked)


def test_a_real_pulse_of_pressure_is_kept():
    def pulse(log):
        for column, amount in (("P [MPa]", 300), ("centre [K]", 9), ("fluid [K]", 3)):
            log[column][500:502] += amount

    description = described(pulse)
    assert messages(description) == ""
    assert description.runs[0].pressure.at(500.5) == pytest.approx(300e6, rel=0.01)


@needs_public_data
def test_a_measured_log_with_small_glitches_keeps_its_readings():
    assert messages(describe(jaxheat.load(PUBLIC / "peek-cylinder" / "experiment.toml"))) == ""


@pytest.mark.parametrize(("gap", "warns"), [(np.s_[200:260], False), (np.s_[380:440], True)])
def test_a_pause_in_logging_matters_only_if_a_drive_changed(gap, warns):
    description = described(lambda log: {name: np.delete(column, gap) for name, column in log.items()})
    assert ("between 379 s and 440 s" in messages(description)) == warns == bool(messages(description))


def test_a_second_logger_keeps_its_own_times_and_one_clock_for_both_columns():
    times = np.arange(-50, 700, 2.5)
    second = {
        "t [min]": (times + 1007) / 60,
        "bath": 70 + times / 100,
        "P [bar]": np.interp(times, TIMES, 10 * PRESSURE),
    }
    drives = {
        "outside": {"column": "bath", "log": second, "units": {"temperature": "°F"}},
        "pressure": {"column": "P", "log": second, "shift": "7 ± 2 s"},
    }
    document = plunge(HEATS | with_log({"time [s]": TIMES + 1000, "centre [K]": np.full(len(TIMES), 290.0)}))
    document["run"][0] |= drives
    description = describe(build(document))
    (run,) = description.runs
    assert run.pressure.at(80.0) == pytest.approx(300.05e6)
    assert run.drives["outside"].at(100.0) == pytest.approx(273.15 + (71 - 32) / 1.8)
    assert [name for name in description.quantities() if "shift" in name] == ["run.1.shift"]


def test_a_lag_is_undone():
    def lagging(log):
        log["fluid [K]"] = 350 - 52 * np.exp(-TIMES.clip(100) / 20 + 5)

    outside = described(lagging, {"run.0.outside": {"column": "fluid", "lag": "20 s"}}).runs[0].drives["outside"]
    assert outside.at(np.array([50, 98, 102, 120, 400])) == pytest.approx([298, 298, 350, 350, 350], abs=0.03)


def test_runs_state_their_own_sample_and_probes():
    own = {"radius": "10 ± 1 mm", "heat_transfer": "perfect", "sensors": ["P1"], "positions": {"p1": "unknown"}}
    document = plunge(probes(0, 0.9))
    document["run"].append(document["run"][0] | own)
    experiment = build(document)
    inferred = [name for name, each in describe(experiment).quantities().items() if each.inferred and name[:3] == "run"]
    assert inferred == ["run.2.radius", "run.2.sensor.p1.position"]
    assert describe(experiment).limits("run.2.sensor.p1.position") == ((), (("run.2.radius", 1.0),))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, ""),
        ({"sample.specific_heat": [["0.1 MPa", "4 kJ/kgK"], ["400 MPa", "3.7 kJ/kgK"]]}, "covers 0.1 to 400 MPa"),
        ({"run.0.pressure": [["0 s", "300 MPa"], ["600 s", "600 MPa"]]}, "No run goes below 300 MPa"),
        ({"run.0.outside": "-5 °C"}, "where ice melts at 0.0 °C"),
        ({"run.0.outside": "10 °C", "run.0.pressure": "900 MPa"}, "900 MPa, where ice melts at 20.6 °C"),  # R14-08
        ({"run.0.outside": "-10 °C", "run.0.pressure": "200 MPa"}, ""),
        ({"sample": {"shape": "sphere", "radius": "9 mm", "material": "water", "shrinks": "evenly"}}, ""),
        (
            {"sample": {"shape": "sphere", "radius": "9 mm", "material": "water", "shrinks": "evenly"}}
            | {"run.0.outside": "155 °C"},
            "reaches 155 °C, and water's table",
        ),
    ],
)
def test_leaving_a_table_or_crossing_the_melting_line(changes, words):
    description = described(changes=changes)
    found = [each for code in ("extrapolation", "phase_change") for each in CHECKS[code].of_experiment(description)]
    assert [words in each for each in found] == [True] * bool(words)


def test_the_budget_blames_a_cause_and_not_what_follows_it():
    """The radius keeps its prior and gives 80 % of the variance. The readings tie a loosely known position to it."""
    cause, own, noise = np.random.default_rng(0).normal(size=(3, 20_000))
    k = np.exp(0.01 * (np.sqrt(0.8) * cause + np.sqrt(0.2) * noise))
    radius = variance_share(k, Normal(15, 0.1).score(15 + 0.1 * cause))
    position = variance_share(k, TruncatedNormal(10, 0.5).score(10 + 0.05 * cause + 0.001 * own))
    # A sample variance has a relative sd of √(2/n), and an R² less.
    assert [*radius, *position] == pytest.approx([0.8, 0.8, 0.008, 0.8], rel=4 * np.sqrt(2 / 20_000))


@pytest.mark.parametrize(
    "changes",
    [{"sensor.0.lag": "3 s"}, {"run.0.pressure": {"column": "P", "log": "late", "shift": "0 ± 5 s"}}],
)
def test_a_short_hold_seen_late_is_no_dropout(changes):
    times, noise = np.arange(0, 1800, 5.0), np.random.default_rng(0).normal(0, 0.05, 360)

    def pulse(delay):
        return np.interp(times - delay, [62, 66, 182, 184], [0.1, 400, 400, 0.1])

    if "run.0.pressure" in changes:
        changes = {"run.0.pressure": changes["run.0.pressure"] | {"log": {"t [s]": times, "P [MPa]": pulse(0)}}}
    log = {"time [s]": times, "centre [K]": 298 + 0.03 * pulse(4) + noise, "fluid [K]": 298 + noise[::-1]}
    assert messages(described(lambda _: log | {"P [MPa]": pulse(0)}, changes)) == ""


def test_a_hold_of_two_sparse_rows_is_kept_though_no_probe_shows_it():
    times, noise = np.arange(0, 1800, 60.0), np.random.default_rng(0).normal(0, 0.05, 30)
    log = {
        "time [s]": times,
        "centre [K]": 298 + noise,
        "fluid [K]": 298 - noise,
        "P [MPa]": 600.0 * (abs(times - 150) < 40),
    }
    assert described(lambda _: log).pressure_range[1] == 600e6


@pytest.mark.parametrize(
    ("column", "rows", "value"),
    [
        ("P [MPa]", [0], 300),
        ("P [MPa]", [599], 800),
        ("P [MPa]", range(250, 262), 0),
        ("fluid [K]", range(250, 262), 273),
    ],
)
def test_a_driving_columns_bad_end_or_dropout_is_left_out(column, rows, value):
    def edit(log):
        log[column][list(rows)] = value

    drive = described(edit).runs[0].drives["pressure" if column[0] == "P" else "outside"]
    assert list(np.flatnonzero(drive.logged.spikes)) == list(rows)


@pytest.mark.parametrize(("rows", "warns"), [(np.s_[399:403], True), (np.s_[60:64], False)])
def test_a_short_gap_matters_only_across_a_corner(rows, warns):
    assert ("has no readings between" in messages(described(adding("P [MPa]", rows, np.nan)))) == warns


@pytest.mark.parametrize("seed", range(10))
def test_a_noisy_transducer_at_rest_is_no_pressure_run(seed):
    def at_rest(log):
        return log | {
            "P [MPa]": np.random.default_rng(seed).normal(0.1, 2.5, len(TIMES)).clip(-9),
            "centre [K]": 290 + TIMES / 99,
        }

    assert not described(at_rest).pressure_varies
