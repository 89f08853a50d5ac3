"""The evidence against quadrature of the textbook series, and `compare`."""

import json

import numpy as np
import pytest
from builders import DATA, HEAT_CAPACITY, RADIUS, K, build, plunge, with_log
from scipy import special, stats
from textbook import remaining

import jaxheat
from jaxheat._cli import main

TIMES = np.arange(0, 1201, 8.0)
KS = np.linspace(0.49, 0.51, 201)
SOLVER_ERROR = 0.1  # in log evidence: the solver may bias k by 0.06 sd


def series(k, h=200):
    return 350 - 60 * remaining("cylinder", h * RADIUS / k, k * TIMES / (HEAT_CAPACITY * RADIUS**2), (0,))[:, 0]


READINGS = series(K) + np.random.default_rng(0).normal(0, 0.1, len(TIMES))


def fit(changes=None, readings=READINGS, **options):
    known = {"sensor.0.offset": "0 K", "sensor.0.correlation": 0}
    document = plunge(with_log({"time [s]": TIMES, "centre [K]": readings}) | known | (changes or {}))
    return jaxheat.fit(build(document), alternatives=False, **options)


def quadrature(noise=0.1, offsets=(0.0,), log_weights=0.0):
    """The first reading is fitted too, since the initial temperature is stated."""
    curves = np.array([series(k) for k in KS])[:, None] + np.array(offsets)[:, None]
    terms = stats.norm.logpdf(READINGS, curves, noise).sum(axis=2) + log_weights
    return special.logsumexp(terms + stats.lognorm.logpdf(KS, 1.5, scale=0.5)[:, None], b=KS[1] - KS[0])


def assert_agrees(result, expected):
    found = result.summary["log_evidence"]
    assert 0 < found["se"] < 0.1
    assert found["value"] == pytest.approx(expected, abs=4 * found["se"] + SOLVER_ERROR)


@pytest.fixture(scope="module")
def right():
    return fit()


@pytest.fixture(scope="module")
def too_noisy():
    return fit({"sensor.0.noise": "0.11 K"})


def test_the_evidence_matches_quadrature(right, too_noisy):
    assert_agrees(right, quadrature())
    assert_agrees(too_noisy, quadrature(0.11))


@pytest.mark.slow
def test_a_needless_unknown_costs_what_quadrature_says(right):
    offsets = np.linspace(-0.1, 0.1, 81)
    expected = quadrature(offsets=offsets, log_weights=stats.norm.logpdf(offsets, 0, 0.5) + np.log(0.0025))
    assert_agrees(fit({"sensor.0.offset": "0 ± 0.5 K"}), expected)
    assert expected < right.summary["log_evidence"]["value"] - 1


@pytest.mark.slow
def test_a_kernel_without_weights_gives_it_too():
    assert_agrees(fit(kernel="nuts", ess=200), quadrature())


def test_compare_ranks_by_evidence(right, too_noisy, tmp_path, capsys):
    right.save(tmp_path / "right")
    too_noisy.save(tmp_path / "noisy")
    folders = [str(tmp_path / "noisy"), str(tmp_path / "right")]
    assert main(["compare", *folders, "--json"]) == 0
    ranked = json.loads(capsys.readouterr().out)
    assert [each["result"] for each in ranked] == folders[::-1]
    assert special.logit(ranked[0]["probability"]) == pytest.approx(quadrature() - quadrature(0.11), abs=0.2)
    assert sum(each["probability"] for each in ranked) == pytest.approx(1)
    assert [each["result"] for each in jaxheat.compare([too_noisy, right])] == [1, 0]
    assert jaxheat.compare({"a": too_noisy, "b": right})[0] == ranked[0] | {"result": "b"}
    assert main(["compare", *folders]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:2] == [folders[1], "sound"]


def test_compare_refuses_what_cannot_be_compared(right):
    with pytest.raises(jaxheat.InputError, match="at least two"):
        jaxheat.compare([right])
    with pytest.raises(jaxheat.InputError, match=r"results\[1\]: this was not fitted to the same readings"):
        jaxheat.compare([right, fit(readings=READINGS + 0.01)])
    with pytest.raises(jaxheat.InputError, match="no evidence, since it did not converge"):
        jaxheat.compare([DATA / "format-1", right])
