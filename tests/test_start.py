"""A run that begins after its log's first row, or before it."""

import numpy as np
import pytest
from builders import HEAT_CAPACITY, RADIUS, K, build, paper, plunge, probes, simulated, stored_and_read_back, with_log
from textbook import remaining

import jaxheat
from jaxheat._experiment.experiment import describe

TIMES = np.arange(0, 1201, 4.0)


def series(start):
    fourier = K * (TIMES - start) / (HEAT_CAPACITY * RADIUS**2)
    return 350 - 60 * remaining("cylinder", 200 * RADIUS / K, fourier, (0, 0.7))


@pytest.mark.parametrize(("stated", "start"), [("30 s", 30), ("0.5 ± 0.1 min", 30), ("-18 s", -18), (0, 0)])
def test_a_start_delays_the_textbook_series(stated, start):
    found, times = simulated(plunge(probes(0, 0.7) | {"run.0.start": stated}))
    assert (times == TIMES).all()
    assert np.abs(found - series(start)).max() < 1e-4 * 60


def test_a_logged_outside_keeps_the_logs_clock():
    """The bath was still warming before the sample went in, which the sample never felt."""
    log = {"time [s]": TIMES, "bath [K]": 350 - 0.5 * (40 - TIMES).clip(0), "p0 [K]": 290 + 0 * TIMES}
    changes = with_log(log | {"p1 [K]": log["p0 [K]"]}) | {"run.0.outside": {"column": "bath"}, "run.0.start": "40 s"}
    assert np.abs(simulated(plunge(probes(0, 0.7) | changes))[0] - series(40)).max() < 1e-4 * 60


@pytest.mark.parametrize("stated", ["30 s", "30 ± 5 s", "unknown"])
def test_a_start_is_stored(stated):
    log = with_log({"time [s]": TIMES, "centre [K]": series(30)[:, 0]})
    description = describe(build(plunge(log | {"run.0.start": stated})))
    assert stored_and_read_back(description).runs[0].start == description.runs[0].start


@pytest.mark.parametrize(
    "document", [plunge({"run.0.start": "30 min"}), plunge({"run.0.start": "3 mm"}), paper(1, {"run.0.start": "3 s"})]
)
def test_a_start_that_cannot_be_is_refused(document):
    with pytest.raises(jaxheat.InputError, match=r"run\.1\.start"):
        build(document)


@pytest.mark.slow
def test_an_unknown_start_is_found():
    readings = series(31) + np.random.default_rng(0).normal(0, 0.05, (len(TIMES), 2))
    log = with_log({"time [s]": TIMES, "p0 [K]": readings[:, 0], "p1 [K]": readings[:, 1]})
    experiment = build(plunge(probes(0, 0.7) | log | {"run.0.start": "unknown"}))
    summary = jaxheat.fit(experiment, alternatives=False).summary
    assert summary["verdict"] == "sound"
    for stat, truth in ((summary["parameters"]["run.1.start"], 31), (summary["conductivity"][0], K)):
        assert abs(stat["mean"] - truth) < 4 * stat["sd"] < 0.05 * truth
