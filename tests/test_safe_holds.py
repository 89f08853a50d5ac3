"""A hold allows for all that is not known, and rests on no silent stand-in."""

import json

import numpy as np
import pytest
from builders import K, changed, plunge, to_toml, with_log
from can_solver import f0
from chosen import DRAWS, LOG, result_with
from test_retort import CAN, FIT, PLAIN, predict, to_add, typed

import jaxheat
from jaxheat._cli import main
from jaxheat._results.caution import Caution

STEAM = {"heat_transfer.1": CAN["steam"], "heat_transfer.2": CAN["water"]}


def needed(result, process, **options):
    return predict(result, process, **options).summary["hold"]["needed_s"]


def hold_for(k):
    return 1800 + to_add(PLAIN, k=k)


def test_by_default_a_hold_from_one_can_covers_a_slower_one():
    """Every value is typed as exact, so only the spread between cans is left."""
    rows = [[f"{time} s", f"{celsius} ± 0 °C"] for time, celsius in zip(*PLAIN, strict=True)]
    process = typed(changes={"exact": None, "run.0.outside": rows, "run.0.initial_temperature": "40 ± 0 °C"})
    result, options = result_with(FIT, parameters=STEAM), {"probability": 0.95, "draws": 200}
    prediction = predict(result, process, **options)
    assert hold_for(0.95 * K) < prediction.summary["hold"]["needed_s"] < hold_for(0.93 * K)
    assert prediction.summary["at_least"]["f_value"] < f0(0.95 * K, *PLAIN, **CAN)
    assert prediction.summary["f_value"]["q025"] > 0.9 * f0(K, *PLAIN, **CAN) and "other specimens" in str(prediction)


@pytest.mark.slow
@pytest.mark.parametrize("dip", ["120.9 ± 1 °C", "120.9 ± 0.1 °C", "120.9 °C"])
def test_a_typed_dip_never_helps(dip):
    def with_rows(*middle):
        rows = [["0 s", "40 °C"], ["240 s", "121.1 ± 1 °C"], *middle, ["2040 s", "121.1 ± 1 °C"], ["2160 s", "20 °C"]]
        return typed(changes={"run.0.outside": rows})

    dipped = with_rows(["1200 s", "121.1 ± 1 °C"], ["1210 s", dip], ["1700 s", dip], ["1710 s", "121.1 ± 1 °C"])
    result = result_with(FIT, parameters=STEAM)
    assert needed(result, dipped) > needed(result, with_rows())


def with_rival(factor, verdict):
    result = result_with(
        FIT, parameters=STEAM, cautions=[Caution("description", "a wall", "wall")] * (verdict != "sound")
    )
    summary = dict(result.summary)
    k = {key: each * (factor if key != "pressure_MPa" else 1) for key, each in summary["conductivity"][0].items()}
    summary["alternatives"] = [{"cause": "wall", "log_bayes_factor": 8.0, "conductivity": [k]}]
    result._view.summary = summary
    return result


@pytest.mark.parametrize(
    ("factor", "verdict", "slowest"), [(0.8, "doubtful", 0.8), (1.2, "doubtful", 1), (0.8, "sound", 1)]
)
def test_a_doubtful_fit_gives_no_shorter_hold_than_its_rival(factor, verdict, slowest):
    prediction = predict(with_rival(factor, verdict), typed())
    assert prediction.summary["hold"]["needed_s"] == pytest.approx(hold_for(slowest * K), abs=4)
    assert prediction.summary["at_least"]["f_value"] == pytest.approx(f0(slowest * K, *PLAIN, **CAN), rel=0.01)
    assert ('rival "wall"' in str(prediction)) == (slowest < 1)


def test_an_unusable_fit_gives_no_hold_and_a_new_prediction_removes_the_old_table(tmp_path, capsys):
    result_with(FIT, parameters=STEAM, cautions=[Caution("not_identified", "too thick")]).save(tmp_path / "fit")
    for name in "ab":
        (tmp_path / f"{name}.toml").write_text(to_toml(typed()), "utf-8")

    def run(out, *names):
        files = [str(tmp_path / f"{name}.toml") for name in names]
        options = ["--f-value", "6 min", "--probability", "0.8", "--draws", str(DRAWS), "--no-report"]
        assert main(["predict", str(tmp_path / "fit"), *files, "--out", str(tmp_path / out), *options]) == 1
        return (tmp_path / "out" / "schedules.csv").exists()

    assert [run("out", "a", "b"), run("out/c", "a"), run("out/a", "b")] == [True, True, False]
    assert [run("out", "a", "b"), run("out", "a")] == [True, False]
    summary, printed = json.loads((tmp_path / "out" / "prediction.json").read_text()), capsys.readouterr().out
    assert [summary["hold"][key] for key in ("status", "needed_s", "extend_s")] == ["unusable", None, None]
    assert summary["at_least"] is None and "No hold is given" in printed and "may be cut" not in printed
    rows = (tmp_path / "out" / "prediction.csv").read_text("utf-8").splitlines()
    assert rows[0].endswith(",verdict") and all(row.endswith(",unusable") for row in rows[1:])


def test_a_recipe_must_be_named():
    runs = [FIT["run"][0] | {"group": group} for group in "AB"]
    with pytest.raises(jaxheat.InputError, match=r"groups A, B.*--group"):
        predict(result_with(FIT | {"run": runs}), typed())


def test_a_baths_h_does_not_serve_a_retort():
    with pytest.raises(jaxheat.InputError, match=r"heat_transfer: .* a bath .* a retort"):
        predict(result_with(), typed())
    in_a_bath = typed((PLAIN[0], [40, 90, 90, 20, 20]))
    with pytest.raises(jaxheat.InputError, match=r"heat_transfer: .* a bath .* a retort"):
        predict(result_with(), in_a_bath, retort=["95 °C", "121 °C"])


def test_a_table_of_holds_has_a_limit():
    many = [f"{each} °C" for each in range(100, 109)]
    with pytest.raises(jaxheat.InputError, match="81 holds, and the limit is 64"):
        predict(result_with(FIT), typed(), initial=many, retort=many)


@pytest.mark.slow
def test_the_interval_holds_a_k_that_changes_beyond_the_fitted_temperatures():
    """Water's k is 9 % higher at 110 °C than at 40 °C. The fit reached 77 °C."""
    rows = [[f"{time} s", f"{celsius} ± 0 °C"] for time, celsius in zip(*PLAIN, strict=True)]
    transfer = [["0 s", "2000 ± 0 W/(m2 K)"], ["2040 s", "150 ± 0 W/(m2 K)"]]
    process = typed(changes={"exact": None, "run.0.outside": rows, "surface.heat_transfer": transfer})
    food = {"sample.density": "1050 kg/m3", "sample.specific_heat": "3700 J/(kg K)"}
    summary = predict(
        result_with(plunge(with_log(LOG) | food)), changed(process, {"inactivation": {}}), f_value=None
    ).summary
    low, high = (f0(factor * K, *PLAIN, **CAN) for factor in (1 / 1.09, 1.09))
    assert summary["f_value"]["q025"] < low < high < summary["f_value"]["q975"]
    assert any("intervals allow" in each["message"] for each in summary["warnings"])
    assert np.isclose(summary["f_value"]["mean"], f0(K, *PLAIN, **CAN), rtol=0.05)
