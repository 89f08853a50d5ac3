"""A reference run of water, and the fits and designs that build on it."""

import json
import re
import shlex
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from builders import build, changed, stored_and_read_back, to_toml
from numpyro.infer import Predictive
from scipy import stats

import jaxheat
from jaxheat._checks.verdict import of_design
from jaxheat._cli import main
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.rig.calibrate import calibration_of
from jaxheat._model.numpyro_model import build_model, prior_alone
from jaxheat._model.resolution import rough_resolution
from jaxheat._runtime.scalar_priors import ANYWHERE, Reciprocal

pytestmark = pytest.mark.rivals

ROOT = Path(__file__).parents[1]
WATER = 0.598  # W/(m K), at 20 °C
CYCLE = {
    "duration": "600 s",
    "interval": "5 s",
    "initial_temperature": "20 °C",
    "outside": "20 °C",
    "pressure": [["0 s", "0.1 MPa"], ["60 s", "400 MPa"]],
}
FOOD = {
    "sample": {"shape": "cylinder", "radius": "13 mm", "material": "water", "shrinks": "lengthwise"},
    "wall": {"material": "PTFE", "thickness": "2.5 mm"},
    "surface": {"heat_transfer": "unknown"},
    "sensor": [{"name": "Centre", "position": "0 mm"}, {"name": "Mid", "position": "7 mm"}],
    "run": [CYCLE],
}


@pytest.fixture(scope="module")
def draws():
    """A posterior with a known shape: the radius and the second probe move together, and the first is near the axis."""
    z = np.random.default_rng(0).standard_normal((5, 20_000))
    return {
        "radius": 0.0131 * np.exp(0.008 * z[0]),
        "sensor.Mid.position": 0.0074 + 1e-4 * (0.9 * z[0] + np.sqrt(0.19) * z[1]),
        "sensor.Centre.position": 5e-4 * np.abs(z[2]),
        "heat_transfer": 600 * np.exp(0.3 * z[3]),
        "run.1.initial_temperature": 293 + z[4],
    }


@pytest.fixture(scope="module")
def rig(draws):
    calibration = calibration_of(describe(build(FOOD)), draws, "sound", [])
    return {"name": "water", "calibration": calibration.as_plain_data()}


def on(rig, changes=None):
    return build(changed(FOOD, changes or {}) | {"rig": rig})


def test_the_model_draws_the_rig_from_its_joint_posterior_with_the_drift_added(rig, draws, float64):

    description = describe(on(rig, {"sensor.1.reinsertion": "0.1 mm", "sensor.0.reinsertion": "0 mm"}))
    model = build_model(description, [rough_resolution(description, description.runs[0])])
    prior = Predictive(prior_alone(model), num_samples=4000)(jax.random.key(0))
    error = 4 / np.sqrt(4000)
    assert np.log(prior["radius"]).std() == pytest.approx(np.hypot(0.008, 0.002), rel=error)
    assert np.log(prior["heat_transfer"]).mean() == pytest.approx(np.log(600), abs=0.32 * error)
    assert prior["sensor.Mid.position"].std() == pytest.approx(np.sqrt(2) * 1e-4, rel=error)
    correlation = 0.9 / np.sqrt(2) * 0.008 / np.hypot(0.008, 0.002)
    assert np.corrcoef(prior["radius"], prior["sensor.Mid.position"])[0, 1] == pytest.approx(correlation, abs=error)
    assert stats.ks_2samp(prior["sensor.Centre.position"], draws["sensor.Centre.position"]).pvalue > 1e-3
    assert "run.1.initial_temperature" not in description.copula.names


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample.radius": "14 mm"}, r"radius: this is 14 mm, and was 13 mm in water\. Type the same"),
        ({"run.0.radius": "14 mm"}, r"run\.1\.radius: this is 14 mm"),
        ({"sensor.1.position": "8 mm"}, r"sensor\.Mid\.position: this is 8 mm, and was 7 mm"),
        ({"sensor.1.name": "Edge"}, r'sensor\.Edge: water has no sensor of this name, only "Centre", "Mid"'),
        ({"wall.material": "POM"}, r"wall\.conductivity: this is"),
        ({"wall": None}, "calibrated a .*cylinder with wall, and this is a .*cylinder with no wall"),
        ({"sample.shape": "sphere", "sample.shrinks": "evenly"}, "and this is a sphere"),
    ],
)
def test_another_rig_is_refused(rig, changes, message):
    with pytest.raises(jaxheat.InputError, match=message):
        on(rig, changes)


@pytest.mark.parametrize(
    ("changes", "name", "is_carried"),
    [
        ({"sample.radius": "0.5118 in"}, "radius", True),
        ({"sample.radius": "13 ± 0.2 mm"}, "radius", True),
        ({"sample.radius": "13 ± 0.01 mm"}, "radius", False),
        ({"sensor.1.position": "7 ± 2 mm"}, "sensor.Mid.position", False),
        ({"sensor.1.position": "unknown"}, "sensor.Mid.position", True),
        ({"run.0.positions": {"Mid": "9 mm"}}, "sensor.Mid.position", False),
        ({"surface.heat_transfer": "100 W/(m2 K)"}, "heat_transfer", False),
    ],
)
def test_what_a_file_says_anew_is_kept(rig, changes, name, is_carried):
    assert (name in describe(on(rig, changes)).copula.names) == is_carried


def test_the_copula_follows_the_curved_ridge_of_h_and_the_wall():
    """The readings fix the sum of the two resistances. Afterwards it may differ only by their drifts."""
    rng = np.random.default_rng(0)
    wall = 0.25 * np.exp(0.08 * rng.standard_normal(8000))
    resistance = 0.0115 - 0.0025 / wall + 2e-5 * rng.standard_normal(8000)
    draws = {"wall.conductivity": wall[resistance > 0], "heat_transfer": 1 / resistance[resistance > 0]}
    calibration = calibration_of(describe(build(FOOD)), draws, "sound", [])
    description = describe(on({"name": "water", "calibration": calibration.as_plain_data()}))
    independent, (names, joint) = rng.standard_normal((8000, 2)), description.copula
    np.testing.assert_allclose(joint.independent(joint.scores(independent)), independent, atol=1e-9)
    k, h = (
        description.quantities()[name].prior.quantile(z)
        for name, z in zip(names, joint.scores(independent).T, strict=True)
    )
    total, drift = 0.0025 / k + 1 / h, np.hypot(0.01 * 0.01, 0.1 * resistance.mean())
    assert total.mean() == pytest.approx(0.0115, abs=drift / 4) and total.std() < 1.2 * drift
    assert abs(total[h > np.quantile(h, 0.95)].mean() - 0.0115) < drift / 2  # where a straight ridge leaves it


@pytest.mark.parametrize("knee", [1e-4, 1e-2])
def test_the_reciprocal_familys_distribution_has_its_quantiles(knee, float64):
    prior, scores = Reciprocal(-2.0, 1.5, knee), np.linspace(-3, 3, 7)
    np.testing.assert_allclose(prior.score(prior.quantile(scores)), scores, atol=1e-9)
    drawn = np.asarray(prior.distribution(ANYWHERE).sample(jax.random.key(0), (4000,)))
    assert stats.kstest(prior.score(drawn), "norm").pvalue > 1e-3


def test_without_a_holder_the_size_and_the_places_belong_to_the_specimen(draws):
    calibration = calibration_of(describe(build(changed(FOOD, {"wall": None}))), draws, "sound", [])
    assert list(calibration.margins) == ["heat_transfer"]


def test_a_doubted_rig_and_a_higher_pressure_are_warned_of_and_an_unusable_rig_is_refused(rig):
    def codes(*arguments):
        found = of_design(describe(on(*arguments)), np.ones(25) / 100, np.ones(25))
        return {caution.code for caution in found} & {"rig", "beyond_rig"}

    assert codes(rig) == set()
    assert codes(changed(rig, {"calibration.verdict": "doubtful"})) == {"rig"}
    assert codes(rig, {"run.0.pressure": [["0 s", "0.1 MPa"], ["60 s", "500 MPa"]]}) == {"beyond_rig"}
    assert codes(rig, {"run.0.outside": "70 °C", "run.0.initial_temperature": "70 °C"}) == {"beyond_rig"}
    with pytest.raises(jaxheat.InputError, match=r"rig: water is unusable \(not_converged\)"):
        on(changed(rig, {"calibration.verdict": "unusable", "calibration.doubts": ["not_converged"]}))


def test_a_stored_experiment_keeps_its_rig(rig):
    log = {"time [s]": np.arange(0.0, 600, 20), "Centre [K]": np.linspace(293, 300, 30), "Mid [K]": np.full(30, 294.0)}
    first = describe(on(rig).replace(run={"log": log}))
    second = stored_and_read_back(first)
    assert second.copula.names == first.copula.names and second.quantities()[
        "radius"
    ].uncalibrated.value == pytest.approx(0.013)
    np.testing.assert_allclose(second.copula.joint.slopes(), first.copula.joint.slopes())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("nowhere", r"rig: .*nowhere.result\.nc cannot be read"),
        (ROOT / "tests" / "data" / "format-1", "is no reference run"),
        (ROOT / "README.md", "cannot be read"),
        ({"name": "x", "calibration": {"body": ""}}, "no whole calibration"),
        (3, "must be a folder's name"),
    ],
)
def test_what_is_no_rig_is_explained(given, message):
    with pytest.raises(jaxheat.InputError, match=message):
        on(given)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conductivity.atmospheric": "0.6 W/(m K)"}, r"conductivity\.atmospheric: reference = \"water\" gives k"),
        ({"conductivity.pieces": 5}, r"conductivity\.pieces"),
        ({"conductivity.reference": "agar"}, "is not supported"),
        (
            {"sample.material": "water-like", "sample.density": "1060 kg/m3", "sample.specific_heat": "3500 J/(kg K)"},
            "ρCp is 89% of water's",
        ),
    ],
)
def test_a_reference_run_that_contradicts_itself_is_refused(changes, message):
    with pytest.raises(jaxheat.InputError, match=message):
        build(changed(FOOD, {"conductivity.reference": "water"} | changes))


def test_the_reference_has_waters_k_over_pressure_and_temperature():
    """IAPWS gives 0.5980 and 0.6285 W/(m K) at 20 and 40 °C, and at 400 MPa and 25 °C 0.7416."""
    bath = {"conductivity.reference": "water", "run.0.pressure": None, "run.0.outside": "40 °C"}
    plunge = describe(build(changed(FOOD, bath))).conductivity
    assert plunge.atmospheric.value == pytest.approx(0.5980, rel=1e-3)
    assert 0.598 * np.exp(plunge.slope.log_ratios(np.array([313.15]), 293.15, {})) == pytest.approx(0.6285, rel=1e-3)
    cycle = describe(build(changed(FOOD, {"conductivity.reference": "water", "conductivity.at_temperature": "25 °C"})))
    assert np.exp(cycle.prior.gaussians(cycle).centre[-1]) == pytest.approx(0.7416, rel=1e-3)


def test_the_vessel_template_loads_as_a_food_and_as_the_reference(tmp_path):
    rows = "".join(f"{t},{20 + t / 10},{20 + t / 20},{min(5 * t, 200)}\n" for t in range(0, 100, 5))
    (tmp_path / "log.csv").write_text("Time (s),Core (°C),Fluid (°C),Pressure (MPa)\n" + rows, encoding="utf-8")
    assert main(["init", str(tmp_path), "--from", str(tmp_path / "log.csv"), "--template", "vessel"]) == 0
    text = (file := tmp_path / "experiment.toml").read_text("utf-8")
    assert '# rig = "' in text.partition("[sample]")[0]
    text = re.sub(r'"FILL IN"  #.*?like ("[^"]*").*', r"\1", text)
    file.write_text(text, encoding="utf-8")
    assert describe(jaxheat.load(file)).walls
    text = re.sub(r"(?m)^(density|specific_heat) =.*\n", "", text).replace('= "water-like"', '= "water"')
    file.write_text(text.replace("# reference =", "reference ="), encoding="utf-8")
    assert describe(jaxheat.load(file)).prior.is_reference


def plunged(k, seed, **keys):
    """A gel in a holder, in a bath. The true radius and h are not those that are typed."""
    run = {"duration": "900 s", "interval": "10 s", "initial_temperature": "15 °C", "outside": "25 °C"}
    known = {"noise": "0.02 K", "correlation": 0, "offset": "0 K"}
    truth = build(
        changed(FOOD, {"sample.radius": "13.3 mm", "surface.heat_transfer": "500 W/(m2 K)", "run": [run]})
    ).replace(sensor=known, exact=True, conductivity={"assumed": f"{k} W/(m K)", "at_temperature": "20 °C"})
    if k == WATER:  # with its slope in temperature
        truth = truth.replace(conductivity={"temperature_slope": "0.00295 1/K"})
    return truth.replace(
        conductivity={"temperature_slope": None},
        sample={"radius": "13 ± 0.3 mm"},
        surface={"heat_transfer": "400 ± 150 W/(m2 K)"},
        sensor=[{}, {"position": "7 ± 0.5 mm"}],
        run={"log": jaxheat.simulate(truth, noise=True, seed=seed)},
        **keys,
    )


@pytest.mark.long
def test_a_food_on_a_calibrated_rig_is_narrower_and_opens_without_the_rigs_folder(tmp_path):
    water = jaxheat.fit(plunged(WATER, 0).replace(conductivity={"reference": "water"}), out=tmp_path / "water")
    assert water.summary["reference"]["agrees"] and str(water).startswith("The rig agrees with water")
    food = plunged(0.45, 1, rig=tmp_path / "water")
    with pytest.raises(jaxheat.InputError, match="would be lost"):
        jaxheat.fit(food, out=tmp_path / "water")
    result = jaxheat.fit(food, out=tmp_path / "food")
    (k,), (planned,) = result.summary["conductivity"], jaxheat.design(food).summary["conductivity"]
    (plain,) = jaxheat.design(food.replace(rig=None)).summary["conductivity"]
    assert result.summary["verdict"] == "sound" and abs(k["mean"] - 0.45) < 2.5 * k["sd"]
    assert k["sd"] == pytest.approx(planned["sd"], rel=0.2) and k["sd"] < 0.8 * plain["sd"]
    assert str(tmp_path) not in json.dumps(result.summary) + describe(result.experiment).record.text
    shutil.rmtree(tmp_path / "water")
    again = jaxheat.open_result(tmp_path / "food")
    assert "as calibrated in water" in str(again) and describe(again.experiment.replace(about={})).copula


@pytest.mark.long
def test_a_reference_with_another_k_is_doubted_and_so_is_a_food_on_it():
    water = jaxheat.fit(plunged(0.4, 0).replace(conductivity={"reference": "water"}), alternatives=False)
    assert water.summary["warnings"][0]["code"] == "reference" and not water.summary["reference"]["agrees"]
    food = jaxheat.fit(plunged(0.45, 1, rig=water))
    assert (food.summary["verdict"], food.summary["warnings"][0]["code"]) == ("doubtful", "rig")


@pytest.mark.long
def test_a_food_that_is_passed_for_water_under_pressure_is_doubted():
    as_water = {"material": "water", "density": None, "specific_heat": None}
    food = jaxheat.load(ROOT / "examples" / "vessel" / "experiment.toml")
    summary = jaxheat.fit(food.replace(sample=as_water, conductivity={"reference": "water"})).summary
    assert summary["verdict"] != "sound" and summary["warnings"][0]["code"] == "reference"


@pytest.mark.long
def test_the_laboratorys_tutorial_and_a_batch(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "vessel", tmp_path / "examples" / "vessel")
    monkeypatch.chdir(tmp_path)
    for line in re.findall(r"(?m)^jaxheat (.*)", (ROOT / "docs" / "laboratory.md").read_text("utf-8")):
        assert main(shlex.split(line)) == 0, line
    truth = json.loads(Path("examples/vessel/expected.json").read_text())
    assert main(["batch", "examples/vessel/calibrated.toml", "--out", "batch", "--no-report"]) == 0
    for folder in ("food", next(Path("batch").glob("*/result.nc"))):
        summary = jaxheat.open_result(folder).summary
        pressures, means, sds = ([k[key] for k in summary["conductivity"]] for key in ("pressure_MPa", "mean", "sd"))
        mean, sd = (np.interp(truth["pressure_MPa"], pressures, values) for values in (means, sds))
        assert summary["verdict"] == "sound" and (abs(mean - truth["true_k"]) < 2.5 * sd).all()
        assert (sd / mean < 0.8 * np.array([0.039, 0.039, 0.042, 0.046])).all()  # those of the uncalibrated fit


@pytest.mark.long
def test_replicates_under_pressure(tmp_path):
    """Six specimens in the holder, whose k differ by a factor that holds at every pressure."""
    factors = np.exp(0.05 * stats.norm.ppf((np.arange(6) + 0.5) / 6))[[0, 3, 5, 1, 4, 2]]
    runs = []
    for number, factor in enumerate(factors):
        peak = (250, 500)[number % 2]
        corners = [["0 s", "0.1 MPa"], ["60 s", f"{peak} MPa"], ["420 s", f"{peak} MPa"], ["430 s", "0.1 MPa"]]
        run = CYCLE | {"pressure": corners, "duration": "800 s", "interval": "4 s"}
        truth = build(changed(FOOD, {"run": [run], "surface.heat_transfer": "500 W/(m2 K)"})).replace(
            sensor={"noise": "0.03 K"}, conductivity={"assumed": lambda p, f=factor: f * (0.5 + 0.15 * p / 500e6)}
        )
        log = jaxheat.simulate(truth, noise=True, seed=number)
        columns = np.column_stack(list(log.values()))
        np.savetxt(tmp_path / f"{number}.csv", columns, delimiter=",", header=",".join(log), comments="")
        runs.append({"log": f"{number}.csv", "outside": "20 °C", "pressure": corners})
    (file := tmp_path / "experiment.toml").write_text(
        to_toml(FOOD | {"run": runs, "conductivity": {"between_runs": "unknown"}}), encoding="utf-8"
    )
    result = jaxheat.fit(jaxheat.load(file))
    assert result.summary["verdict"] == "sound"
    for k in result.summary["conductivity"][::12]:
        assert abs(k["mean"] - (0.5 + 0.15 * k["pressure_MPa"] / 500)) < 2.5 * k["sd"]
    ratios = np.log([result.posterior[f"run.{number}.k_ratio"].values.ravel() for number in range(1, 7)])
    ratios -= ratios.mean(axis=0)
    assert (abs(ratios.mean(axis=1) - np.log(factors)) < 3.5 * ratios.std(axis=1)).all()
    assert ratios.std(axis=1).max() < 0.025
    spread = result.summary["parameters"]["between_runs"]
    assert spread["q025"] < 0.05 < spread["q975"]
