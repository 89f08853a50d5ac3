"""Several specimens in one fit: their own k, their groups' and the spread between them."""

import json
from pathlib import Path

import numpy as np
import pytest
from builders import HEAT_CAPACITY, RADIUS, K, build, changed, plunge, simulated, stored_and_read_back
from can_solver import f0
from chosen import DRAWS, result_with
from scipy import special, stats
from textbook import remaining

import jaxheat
from jaxheat._cli import main
from jaxheat._experiment.experiment import describe

CANS = Path(__file__).parents[1] / "examples" / "cans"
TIMES, NOISE = np.arange(0, 1201, 8.0), 0.1
KS = K * np.array([1.04, 0.97, 1.0, 0.95, 0.86, 0.91, 0.84, 0.88])
GROUPS = "AAAABBBB"


def series(k):
    return 350 - 60 * remaining("cylinder", 200 * RADIUS / k, k * TIMES / (HEAT_CAPACITY * RADIUS**2), (0,))[:, 0]


def load(changes=None):
    rng, names = np.random.default_rng(0), [f"can {n}" for n in range(1, len(KS) + 1)]
    log = {"time [s]": TIMES} | {
        f"{name} [K]": series(k) + rng.normal(0, NOISE, len(TIMES)) for name, k in zip(names, KS, strict=True)
    }
    sensors = [{"name": name, "position": "0 mm", "noise": f"{NOISE} K", "correlation": 0} for name in names]
    runs = [{"log": log, "sensors": [n], "group": g, "outside": "350 K"} for n, g in zip(names, GROUPS, strict=True)]
    return changed(plunge({"sensor": sensors, "run": runs, "conductivity.between_runs": "unknown"}), changes or {})


@pytest.fixture(scope="module")
def fitted():
    return jaxheat.fit(build(load()))


@pytest.mark.slow
def test_each_specimen_and_group_has_its_own_k(fitted, tmp_path):
    summary = fitted.summary
    assert (summary["verdict"], summary["conductivity_of"]) == ("sound", "A")
    assert [(each["name"], each["group"]) for each in summary["runs"]][3:5] == [("can 4", "A"), ("can 5", "B")]
    for run, truth in zip(summary["runs"], KS, strict=True):
        assert abs(run["conductivity"][0]["mean"] - truth) < 4 * run["conductivity"][0]["sd"] < 0.02 * truth
    first, second = summary["groups"]
    assert first["conductivity"] == summary["conductivity"]
    assert second["difference"][0]["q025"] < KS[4:].mean() - KS[:4].mean() < second["difference"][0]["q975"] < 0
    assert 'The slowest specimen is "can 7"' in str(fitted) and 'k of group "A"' in str(fitted)
    fitted.save(tmp_path)
    assert str(jaxheat.open_result(tmp_path)) == str(fitted)


@pytest.mark.slow
def test_the_spread_and_the_evidence_match_quadrature(fitted):
    """The readings are linear in all but the spread to within their noise, so the rest integrates in closed form."""
    document, count = load(), len(KS)
    log = document["run"][0]["log"]
    readings = np.array(list(log.values())[1:])
    curves, slopes = np.array([series(k) for k in KS]), np.array([(series(1.001 * k) - series(k)) for k in KS]) / 0.001
    own = np.eye(count)[:, :, None]
    columns = [*(own * slopes), *(own * (350 - curves) / 60), *(own + 0 * curves), np.gradient(curves, TIMES, axis=1)]
    design, misses = np.reshape(columns, (len(columns), -1)).T / NOISE, (readings - curves).ravel() / NOISE
    centre = np.concatenate([np.log(0.5 / KS), readings[:, 0] - 290, np.zeros(count + 1)])
    in_b, misses = np.array(list(GROUPS)) == "B", misses - design @ centre
    excess, logs = np.geomspace(1e-3, 0.5, 200), []
    for spread in excess + 0.002:
        covariance = np.diag(np.repeat([spread, 5, 0.5, 1.2], [count, count, count, 1]) ** 2)
        covariance[:count, :count] += 1.5**2 + np.outer(in_b, in_b)
        precision, pull = np.linalg.inv(covariance) + design.T @ design, design.T @ misses
        squares = misses @ misses - pull @ np.linalg.solve(precision, pull)
        logs.append(-(squares + np.linalg.slogdet(covariance @ precision)[1]) / 2)
    logs = (
        np.array(logs)
        + stats.norm.logpdf(np.log(excess), np.log(0.03))
        - misses.size * np.log(NOISE * np.sqrt(2 * np.pi))
    )
    weights, summary = special.softmax(logs), fitted.summary
    mean = weights @ (excess + 0.002)
    sd = np.sqrt(weights @ (excess + 0.002 - mean) ** 2)
    assert abs(summary["parameters"]["between_runs"]["mean"] - mean) < 4 * sd / np.sqrt(summary["min_ess"])
    evidence, found = special.logsumexp(logs) + np.log(np.log(excess[1] / excess[0])), summary["log_evidence"]
    assert found["value"] == pytest.approx(evidence, abs=4 * found["se"] + 0.3)  # the solver's and the tangent's error


@pytest.mark.slow
def test_an_interrupted_fit_of_replicates_resumes_to_the_same_draws(fitted, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxheat.fit(build(load()), out=tmp_path, callback=interrupt)
    assert jaxheat.fit(build(load()), out=tmp_path, resume=True).summary == fitted.summary


@pytest.mark.parametrize("spread", ["unknown", "3 %", "3 ± 1 %", 0])
def test_replicates_are_stored_whole(spread):
    description = describe(build(load({"conductivity.between_runs": spread})))
    found = stored_and_read_back(description)
    assert found.quantities().keys() == description.quantities().keys()
    assert ("run.8.k_ratio" in found.quantities(), list(found.groups)) == (bool(spread), ["A", "B"])
    assert [run.specimen for run in found.runs] == [run.specimen for run in description.runs]


def test_every_specimen_is_simulated_at_the_assumed_k():
    assert np.abs(simulated(load({"run.5.initial_temperature": "290 K"}), run=6)[0][:, 0] - series(K)).max() < 0.01


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (load({"run.2.group": None}), "run.3.group: other runs have a group"),
        (load({"run.2.group": "a"}), 'differs from "A" only in case'),
        (load({"run.2.group": " "}), "cannot name a group"),
        (load({"conductivity.between_runs": 0.03}), "not a percentage"),
        (load({"conductivity.between_runs": "80 %"}), "too large"),
        (plunge({"conductivity.between_runs": "unknown"}), "only among two or more runs"),
    ],
)
def test_bad_replicates_are_named(document, words):
    with pytest.raises(jaxheat.InputError, match=words):
        build(document)


def test_a_prediction_is_for_a_new_specimen_of_its_group():
    result = result_with(load(), parameters={"between_runs": 0.05, "group.2.k_ratio": 0.8, "run.1.k_ratio": 2.0})
    process = {"exact": True, "sample": {"shape": "cylinder", "radius": "20 mm"}, "run": plunge()["run"]}
    for group, k in (("A", K), ("B", 0.8 * K)):
        summary = jaxheat.predict(result, process, group=group, draws=DRAWS).summary
        band, ends = summary["temperatures"]["centre"], [series(k * np.exp(each))[-1] for each in (-0.05, 0, 0.05)]
        assert band["mean"][-1] == pytest.approx(np.mean([*ends, ends[1]]), abs=0.02)
        assert band["sd"][-1] == pytest.approx((ends[2] - ends[0]) / 2, rel=0.02)
        assert (summary["group"], summary["between_runs"]) == (group, True)
        assert "no_replicates" not in [each["code"] for each in summary["warnings"]]
    with pytest.raises(jaxheat.InputError, match=r'no group "C".*A'):
        jaxheat.predict(result, process, group="C")


@pytest.mark.parametrize(("flag", "runs"), [([], 1), (["--columns", "probes"], 1), (["--columns", "samples"], 12)])
def test_init_is_told_whether_columns_are_samples(flag, runs, tmp_path, capsys):
    assert main(["init", str(tmp_path), "--from", str(CANS / "log.csv"), *flag]) == 0
    text = (tmp_path / "experiment.toml").read_text("utf-8")
    assert (text.count("\n[[run]]"), "between_runs" in text) == (runs, runs > 1)
    assert ("--columns samples" in capsys.readouterr().err) == (not flag)


def test_init_asks_at_a_terminal(tmp_path, monkeypatch):
    answers = iter(["what?\n", "S\n"])
    monkeypatch.setattr(
        "sys.stdin", type("Keys", (), {"isatty": lambda _: True, "readline": lambda _: next(answers)})()
    )
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert main(["init", str(tmp_path), "--from", str(CANS / "log.csv")]) == 0
    assert 'sensors = ["B6"]' in (tmp_path / "experiment.toml").read_text("utf-8")


@pytest.mark.long
def test_twelve_cans_give_a_hold_that_is_enough_and_not_wasteful():
    result = jaxheat.fit(jaxheat.load(CANS / "experiment.toml"))
    summary, truth = result.summary, json.loads((CANS / "expected.json").read_text())
    assert summary["verdict"] == "sound"
    assert [each["conductivity"][0]["mean"] for each in summary["runs"]] == pytest.approx(truth["true_k"], rel=0.02)
    found = [*(each["conductivity"][0] for each in summary["groups"]), summary["parameters"]["between_runs"]]
    for stat, value in zip(found, [*truth["true_group_k"].values(), truth["true_between_runs"]], strict=True):
        assert stat["q025"] < value < stat["q975"]
    needed = jaxheat.predict(result, CANS / "process.toml", group="B", f_value="6 min").summary["hold"]["needed_s"]

    def reached(hold):
        knots, slow = [0, 600, 600 + hold, 840 + hold, 3000 + hold], 0.5 * np.exp(0.03 * stats.norm.ppf(0.1))
        can = {"radius": 0.0417, "length": 0.109, "initial": 40, "steam": 3000, "water": 400}
        return f0(slow, knots, [40, 121.1, 121.1, 20, 20], **can)

    assert reached(needed / 1.2) < 360 <= reached(needed)
