"""f and j against the closed forms for a finite cylinder, and the General Method."""

import json
from pathlib import Path

import numpy as np
import pytest
from builders import plunge, to_toml
from can_solver import CAPACITY, centre
from scipy import special

from jaxheat._cli import main

CANS = Path(__file__).parents[1] / "examples" / "cans"
RADIUS, LENGTH, K, TIMES = 0.03, 0.05, 0.5, np.arange(0.0, 7201, 15)
ROOT = special.jn_zeros(0, 1)[0]
F = np.log(10) * CAPACITY / K / ((ROOT / RADIUS) ** 2 + (np.pi / LENGTH) ** 2)
J = 2 / (ROOT * special.j1(ROOT)) * 4 / np.pi


def can(knots, celsius):
    sizes = {"radius": RADIUS, "length": LENGTH, "steam": 1e9, "water": 1e9}
    return centre(K, TIMES, np.interp(TIMES, knots, celsius), initial=30, steam_off=3600, **sizes)


@pytest.fixture
def study(tmp_path, capsys):
    def run(readings, outside, *options, status=0, times=TIMES, changes=None):
        noisy = readings + np.random.default_rng(0).normal(0, 0.02, len(times))
        np.savetxt(tmp_path / "log.csv", np.c_[times, noisy], "%.3f", ",", header="t [s],centre [degC]", comments="")
        document = plunge({"run": [{"log": "log.csv", "outside": outside}]} | (changes or {}))
        (tmp_path / "e.toml").write_text(to_toml(document), "utf-8")
        assert main(["penetration", str(tmp_path / "e.toml"), "--json", *options]) == status
        printed = capsys.readouterr()
        return json.loads(printed.out)[0], printed.err

    return run


def test_the_factors_match_the_closed_forms(study):
    """The straight part bends by up to 1 %, and an error in f is magnified in j."""
    readings = can([0, 3600, 3615], [121, 121, 20])
    found, warned = study(readings, [["3600 s", "121 degC"], ["3615 s", "20 degC"]])
    assert (found["f_h_s"], found["f_c_s"]) == pytest.approx((F, F), rel=0.015)
    assert (found["j_h"], found["j_c"]) == pytest.approx((J, J), rel=0.045)
    assert (found["broken"], found["come_up_s"], warned) == (None, 0, "")


def test_j_is_counted_from_balls_corrected_zero(study):
    """Under a ramp, the slowest mode starts (1 − exp(−x)) / x of the way down at the ramp's end."""
    found, _ = study(can([0, 600], [30, 121]), [["0 s", "30 degC"], ["10 min", "121 degC"]])
    x = np.log(10) * 600 / F
    assert found["come_up_s"] == pytest.approx(600, abs=5)
    assert found["j_h"] == pytest.approx(J * -np.expm1(-x) / x * np.exp(0.42 * x), rel=0.045)
    assert found["f_c_s"] is None


def test_the_general_method_matches_a_closed_form(study):
    kinetics = {"inactivation": {"at_temperature": "100 degC", "z_temperature": "20 K"}}
    for changes, reference, z in (({}, 121.1, 10), (kinetics, 100, 20)):
        found, _ = study(80 + TIMES / 180, "130 degC", status=1, changes=changes | {"run.0.outside": "unknown"})
        exact = 180 * z / np.log(10) * (10 ** ((120 - reference) / z) - 10 ** ((80 - reference) / z))
        assert found["f_value_s"] == pytest.approx(exact, rel=0.002)


def test_a_broken_curve_is_noticed(study):
    gaps = 90 * 10 ** -np.minimum(TIMES / 1200, 0.5 + (TIMES - 600) / 4000)
    found, warned = study(121 - gaps, "121 degC")
    assert (found["f_h_s"], *found["broken"].values()) == pytest.approx((1200, 4000, 600), rel=0.02)
    assert "heating curve is broken at about" in warned


def test_a_log_with_no_straight_part_says_so(study):
    found, warned = study(can([0], [121])[:40], "121 degC", status=1, times=TIMES[:40])
    assert (found["f_h_s"], found["j_h"]) == (None, None)
    assert "has no straight part" in warned and "Log the heating for longer" in warned


def test_twelve_cans(capsys):
    assert main(["penetration", str(CANS / "experiment.toml"), "--json"]) == 0
    found, truth = json.loads(capsys.readouterr().out), json.loads((CANS / "expected.json").read_text())
    assert [each["f_h_s"] for each in found] == pytest.approx(truth["true_f_h_s"], rel=0.03)
    assert [each["f_value_s"] for each in found] == pytest.approx(truth["f0_of_readings_s"], rel=0.01)


def test_its_folder_has_a_report_and_keeps_names_as_text(study, tmp_path):
    named = {"sensor.0.name": "=1+<b>", "sensor.0.column": 2, "about": {"title": "<script>"}}
    study(can([0], [121]), "121 degC", "--out", str(tmp_path / "out"), "--figures", "pdf", changes=named)
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<script>" not in page and "<b>" not in page and "process authority" in page
    assert "\n1,'=1+<b>," in (tmp_path / "out" / "penetration.csv").read_text("utf-8")
    assert (tmp_path / "out" / "figures" / "heating.pdf").read_bytes().startswith(b"%PDF")
    study(can([0], [125]), "125 degC", "--out", str(tmp_path / "out"), "--no-report")
    assert sorted(each.name for each in (tmp_path / "out").glob("*.*") if each.is_file()) == [
        "penetration.csv",
        "penetration.json",
    ]
    assert not (tmp_path / "out" / "figures").exists()
