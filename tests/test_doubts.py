"""Descriptions with a slip are doubted, and right ones are not. The logs come from a separate solver."""

import json
import tomllib

import jax
import numpy as np
import pytest
from builders import DATA, build, changed, to_toml
from scipy.signal import lfilter
from synthetic_slips import Plunge, experiment, temperatures
from textbook import remaining

import jaxheat
from jaxheat._checks.rivals import run as doubts
from jaxheat._checks.rivals.implausible import implausible
from jaxheat._checks.rivals.logs import slips_in_logs
from jaxheat._checks.rivals.shrinking import shrinking
from jaxheat._cli import main
from jaxheat._experiment.experiment import describe
from jaxheat._results.residuals import smooth_wave

pytestmark = pytest.mark.rivals

SLIPS = {
    "ends": Plunge(length=0.03),
    "wall": Plunge(wall=(0.002, 0.3, 1.8e6)),
    "position": Plunge(moved=0.12),
    "lag": Plunge(lag=20),
    "temperature": Plunge(slope=0.003),
    "start_time": Plunge(start=35),
    "outside": Plunge(dip=(5, 10, 200)),
    "heat_transfer": Plunge(later_h=(250, 0.35)),
    "implausible": Plunge(typed_size=2),
}
TOLERANCES = ("position", "lag", "temperature", "start_time")  # the others are rivals
K = Plunge().k
PROCESS = {
    "sample": {"shape": "cylinder", "radius": "15 mm"},
    "surface": {"heat_transfer": "400 W/(m2 K)"},
    "run": [{"duration": "10 min", "initial_temperature": "20 degC", "outside": "70 degC"}],
}


def document(plunge, exact=True):
    return experiment(plunge, np.random.default_rng(0)) | {"exact": exact}


def with_change(described, change):
    """As a user would: keys join their table, a sensor goes by its name, and runs by their order."""
    keys = {}
    for section, tables in tomllib.loads(change).items():
        for number, table in enumerate(tables if isinstance(tables, list) else [tables]):
            if section == "sensor":
                number = [each["name"] for each in described["sensor"]].index(table["name"])
            place = f"{section}.{number}" if isinstance(tables, list) else section
            keys |= {f"{place}.{key}": value for key, value in table.items()}
    return changed(described, keys)


def written(described, folder):
    folder.mkdir(exist_ok=True)
    log = described["run"][0]["log"]
    np.savetxt(folder / "log.csv", np.transpose(list(log.values())), "%.6f", ",", header=",".join(log), comments="")
    (folder / "e.toml").write_text(to_toml(changed(described, {"run.0.log": "log.csv", "format": 1})), "utf-8")
    return str(folder / "e.toml")


def causes(summary):
    return [each["cause"] for each in summary["warnings"] if each["code"] == "description"]


def test_the_separate_solver_matches_the_series():
    plunge, times = Plunge(), np.linspace(0, 1000, 51)
    fourier = plunge.k * times / (1050 * 3700 * plunge.radius**2)
    expected = 70 - 50 * remaining("cylinder", plunge.h * plunge.radius / plunge.k, fourier, plunge.probes)
    assert np.abs(temperatures(plunge, times) - expected).max() < 1e-4 * 50


@pytest.fixture(scope="module")
def walled():
    return jaxheat.fit(build(document(SLIPS["wall"])))


def test_a_right_description_is_sound():
    result = jaxheat.fit(build(document(Plunge())))
    summary = result.summary
    assert (summary["verdict"], summary["warnings"]) == ("sound", [])
    assert {each["cause"] for each in summary["alternatives"]} == set(SLIPS) - {"implausible", *TOLERANCES}
    factors = [each["log_bayes_factor"] for each in summary["alternatives"]]
    assert factors == sorted(factors, reverse=True)
    assert "Verdict: sound." in str(result)
    for each in summary["alternatives"]:
        build(with_change(document(Plunge()), each["change"]))


@pytest.mark.slow
def test_a_wall_that_one_probe_cannot_show_is_a_what_if():
    result = jaxheat.fit(build(document(Plunge(probes=(0.0,), wall=(0.0006, 0.25, 1.9e6)))))
    (wall,) = [each for each in result.summary["alternatives"] if each["cause"] == "wall"]
    assert wall["what_if"] and f"What if: {wall['finding']}" in str(result)
    assert result.summary["conductivity"][0]["q975"] < K < wall["conductivity"][0]["q975"]


def test_a_wrong_way_to_shrink_shows_the_truth_as_a_what_if():
    """Evenly, a radius shrinks by the cube root of the volume, and k goes with its square."""
    stated = {"sample.material": "water", "sample.density": None, "sample.specific_heat": None}
    held = {"sample.shrinks": "lengthwise", "run.0.pressure": "400 MPa"}
    description = describe(build(changed(document(Plunge()), stated | held)))
    (what_if,) = shrinking(description, np.log([0.7]), np.array([0.01]))
    assert np.exp(what_if.log_k) == pytest.approx(0.7 * (998.2 / 1130) ** (2 / 3), rel=0.003)
    assert tomllib.loads(what_if.change) == {"sample": {"shrinks": "evenly"}}


def test_the_rivals_of_another_food_in_the_same_rig_compile_nothing(caplog):
    jaxheat.fit(build(document(Plunge())))
    with jax.log_compiles():
        jaxheat.fit(build(document(Plunge(k=0.45, duration=1150, rows=280))))
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    "cause",
    [
        pytest.param(each, marks=() if each in ("wall", "implausible") else pytest.mark.long)
        for each in SLIPS
        if each not in TOLERANCES
    ],
)
@pytest.mark.slow
def test_a_slip_is_named_with_its_k(cause):
    summary = jaxheat.fit(build(described := document(SLIPS[cause]))).summary
    first = summary["alternatives"][0]
    assert summary["verdict"] == ("unusable" if cause == "implausible" else "doubtful")
    assert (first["cause"], causes(summary)) == (cause, [cause])
    assert first["conductivity"][0]["mean"] == pytest.approx(K, rel=0.03)
    for each in summary["alternatives"]:
        build(with_change(described, each["change"]))


@pytest.mark.parametrize("cause", SLIPS)
@pytest.mark.long
def test_under_ordinary_tolerances_a_slip_is_covered_or_named(cause):
    plunge = SLIPS[cause]
    summary = jaxheat.fit(build(described := document(plunge, exact=False))).summary
    (k,), truth = summary["conductivity"], K * (1 + plunge.slope * (summary["at_temperature_K"] - 293.15))
    if summary["verdict"] == "sound":
        assert cause not in ("lag", "start_time", "implausible") and abs(k["mean"] - truth) < 3 * k["sd"]
    else:
        assert cause in causes(summary) + [each["cause"] for each in summary["alternatives"][:2]]
    for each in summary["alternatives"]:
        build(with_change(described, each["change"]))


def test_the_users_own_description_is_never_swapped(walled):
    own = jaxheat.fit(walled.experiment, alternatives=False)
    assert own.summary["conductivity"] == walled.summary["conductivity"]
    assert own.summary["conductivity"][0]["mean"] < 0.95 * K
    assert (own.summary["alternatives"], own.summary["alternatives_weighed"]) == ([], False)


@pytest.mark.slow
def test_the_change_mends_the_fit(walled):
    change = walled.summary["alternatives"][0]["change"]
    mended = jaxheat.fit(build(with_change(document(SLIPS["wall"]), change)), alternatives=False)
    (k,) = mended.summary["conductivity"]
    assert mended.summary["verdict"] == "sound"
    assert abs(k["mean"] - K) < 3 * k["sd"] < 0.03 * K
    assert [each["result"] for each in jaxheat.compare([walled, mended])] == [1, 0]


@pytest.mark.long
def test_rivals_that_tie_give_a_range_and_a_measurement():
    """With one probe, a film of water and a wall look alike. The truth is 0.48."""
    summary = jaxheat.fit(jaxheat.load(DATA.parents[1] / "examples/water-bath/first-try.toml")).summary
    assert {each["cause"] for each in summary["alternatives"][:2]} == {"wall", "heat_transfer"}
    (message,) = [each["message"] for each in summary["warnings"] if each["code"] == "description"]
    low, high = map(float, message.partition("Over these, k is ")[2].partition(" W/")[0].split(" to "))
    assert low < 0.48 < high
    assert "To part them, " in message


def test_one_verdict_is_shown_everywhere(walled, tmp_path, capsys):
    walled.save(tmp_path, report=True)
    assert json.loads((tmp_path / "summary.json").read_text())["verdict"] == "doubtful"
    assert str(jaxheat.open_result(tmp_path)).splitlines()[-1].startswith("Verdict: doubtful.")
    assert "[wall]" in str(walled)
    page = (tmp_path / "report.html").read_text("utf-8")
    order = [
        page.index(each) for each in ("Verdict: doubtful", "A wall of about", "[wall]", "Fit to the readings</h2>")
    ]
    assert order == sorted(order)
    assert page.rindex("<h2") < page.index("Sampling diagnostics</h2>")
    assert (tmp_path / "figures" / "rivals.png").is_file()


@pytest.mark.slow
def test_a_prediction_from_a_doubtful_fit_says_so_first(walled):
    prediction = jaxheat.predict(walled, PROCESS, draws=100)
    assert prediction.summary["verdict"] == "doubtful"
    assert str(prediction).startswith("The fit's verdict is doubtful")


@pytest.mark.slow
def test_strict_fails_unless_the_verdict_is_sound(tmp_path, capsys):
    right, wrong = (written(document(p), tmp_path / n) for n, p in (("a", Plunge()), ("b", SLIPS["implausible"])))
    quick = ["--no-report", "--no-alternatives", "--out", str(tmp_path / "out")]
    statuses = [main(["fit", *each, *quick]) for each in ([right, "--strict"], [wrong], [wrong, "--strict"])]
    assert statuses == [0, 0, 1]
    assert "before sampling: the best fit is implausible" in capsys.readouterr().err
    assert main(["batch", right, wrong, "--strict", *quick[:-1], str(tmp_path / "batch")]) == 1
    (table,) = (tmp_path / "batch").glob("*.csv")
    assert [row.rpartition(",")[2] for row in table.read_text("utf-8").splitlines()] == ["verdict", "sound", "unusable"]


def test_rivals_that_fail_numerically_lose_no_fit(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr(doubts, "ModelComparison", fail)
    summary = jaxheat.fit(build(document(Plunge()))).summary
    assert (summary["verdict"], summary["alternatives_weighed"]) == ("doubtful", False)
    assert [each["code"] for each in summary["warnings"]] == ["not_weighed"]


def slip_for(k, changes=None):
    description = describe(build(changed(document(Plunge()), changes or {})))
    return implausible(description, np.log([k]), np.array([0.002]), [])


@pytest.mark.parametrize(
    ("factor", "words", "key"),
    [
        (4, "the diameter typed as the radius", "7.5 mm"),
        (60, "minutes logged as seconds", '"min"'),
        (100, "cent", "1.5"),
    ],
)
def test_an_impossible_k_names_the_likely_slip(factor, words, key):
    slip = slip_for(K * factor).slip
    assert words in slip.subject
    assert key in slip.change
    assert np.exp(slip.log_k) == pytest.approx(K)


@pytest.mark.parametrize(
    ("k", "density", "specific_heat"),
    [(400, 8960, 385), (15, 7900, 500), (0.025, 30, 1400), (0.17, 920, 2000), (0.25, 1300, 1340), (0.06, 350, 2800)],
    ids=["copper", "steel", "foam", "oil", "plastic", "crumb"],
)
def test_an_honest_material_is_plausible(k, density, specific_heat):
    stated = {"sample.density": f"{density} kg/m3", "sample.specific_heat": f"{specific_heat} J/(kg K)"}
    assert slip_for(k, stated) is None


def test_a_k_that_is_stated_or_frozen_is_believed():
    assert slip_for(2.0)
    assert slip_for(2.0, {"conductivity.atmospheric": "2 ± 1 W/(m K)"}) is None
    assert slip_for(2.0, {"run": document(Plunge(initial=-30, bath=-10))["run"]}) is None


def logged(**columns):
    times = np.linspace(0, 1000, 201)
    core = temperatures(Plunge(probes=(0.0,)), times)[:, 0] + np.random.default_rng(0).normal(0, 0.05, len(times))
    log = {"time [s]": times} | {f"{name} [degC]": each(core) for name, each in columns.items()}
    return changed(document(Plunge(probes=(0.0,))), {"run.0.log": log})


@pytest.mark.parametrize(
    ("columns", "outside", "words"),
    [
        ({"Centre": lambda core: core}, "70 degC", ""),
        ({"Centre": lambda core: core, "Bath": lambda core: 70 + 0 * core}, {"column": "Bath"}, ""),
        ({"Centre": lambda core: 32 + 1.8 * core}, "70 degC", "would fit as °F"),
        ({"Centre": lambda core: core}, "158 degC", "if its number were in °F"),
        ({"Bath": lambda core: core, "Centre": lambda core: 70 + 0 * core}, {"column": "Bath"}, "swapped"),
    ],
)
def test_the_logs_show_some_slips_before_any_fit(columns, outside, words):
    found = list(slips_in_logs(describe(build(changed(logged(**columns), {"run.0.outside": outside})))))
    assert [words in each for each in found] == [True] * bool(words)


def test_readings_that_cannot_tell_k_are_refused_at_once():
    with pytest.raises(jaxheat.InputError, match="readings are constant"):
        jaxheat.fit(build(logged(Centre=lambda core: 20 + 0 * core)))
    three_rows = {"run.0.log": {"time [s]": [0, 300, 600], "Centre [degC]": [20, 35, 55]}}
    with pytest.raises(jaxheat.InputError, match=r"are \d readings to fit, and 5 unknowns"):
        jaxheat.fit(build(changed(logged(), three_rows | {"run.0.outside": "70 ± 1 degC"})))


def test_a_wave_is_told_from_noise_with_a_memory():
    rng, readings = np.random.default_rng(0), np.linspace(20, 70, 300)
    wave = 0.6 * np.sin(np.linspace(0, 9, 300)) + rng.normal(0, 0.05, 300)
    assert smooth_wave(wave, readings) == pytest.approx(0.05, rel=0.2)
    for memory in (0, 0.9, 0.99):
        noises = lfilter([1], [1, -memory], rng.normal(0, 0.05, (200, 300)))
        assert not any(smooth_wave(each, readings) for each in noises)


def test_a_result_from_before_verdicts_gets_one():
    result = jaxheat.open_result(DATA / "format-1")
    assert "verdict" not in result.summary and not result.summary["converged"]
    assert "Verdict: unusable." in str(result)
