"""No output replaces a user's file, and none gives away where the user's files are."""

import csv
import json
import shutil

import numpy as np
import pytest
from builders import DATA, plunge, to_toml, with_log
from chosen import LOG, result_with

import jaxheat
from jaxheat._cli import main
from jaxheat._logs.delimited import as_delimited
from jaxheat._results.caution import Caution

NAMES = ("summary.json", "conductivity.csv", "result.nc")


def kept(folder):
    return {each.name.replace(".kept-1", ""): each.read_bytes() for each in folder.glob("*.kept-*")}


def test_a_users_files_are_kept_and_a_results_own_are_replaced(tmp_path):
    for name in NAMES:
        (tmp_path / name).write_text('{"format": 1, "mine": true}')
    for k in (0.5, 0.6):
        result_with(k=lambda pressure, k=k: k + 0 * pressure).save(tmp_path)
        assert kept(tmp_path) == dict.fromkeys(NAMES, b'{"format": 1, "mine": true}')
        assert len(list(tmp_path.glob("*.kept-*"))) == 3
        assert jaxheat.open_result(tmp_path).summary["conductivity"][0]["mean"] == pytest.approx(k)


def test_an_output_that_the_user_has_added_to_is_the_users(tmp_path):
    result_with().save(tmp_path)
    edited = (tmp_path / "conductivity.csv").read_bytes() + b"from the handbook,0.52\n"
    (tmp_path / "conductivity.csv").write_bytes(edited)
    result_with().save(tmp_path)
    assert kept(tmp_path) == {"conductivity.csv": edited}


def test_a_copied_result_is_known_by_its_content(tmp_path):
    shutil.copytree(DATA / "format-1", tmp_path, dirs_exist_ok=True)
    result_with().save(tmp_path)
    assert not {"result.nc", "summary.json"} & kept(tmp_path).keys()


def test_simulate_and_export_replace_only_their_own_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "e.toml").write_text(to_toml(plunge()), "utf-8")
    (tmp_path / "measured.csv").write_bytes(as_delimited(LOG))
    result_with().save("fit")
    for command in (["simulate", "e.toml"], ["export", "fit"]):
        for name in ("measured.csv", "fit/conductivity.csv", "fit/result.nc"):
            before = (tmp_path / name).read_bytes()
            assert main([*command, "--out", name]) == 2 and (tmp_path / name).read_bytes() == before
            assert "would be lost" in capsys.readouterr().err
    assert [main(["simulate", "e.toml", "--out", "own.csv", "--noise", "--seed", seed]) for seed in "12"] == [0, 0]
    assert [main(["export", "fit", "--format", form, "--out", "k.txt"]) for form in ("csv", "methods")] == [0, 0]
    assert "Capistrán" in (tmp_path / "k.txt").read_text("utf-8") and not capsys.readouterr().out


def test_penetration_keeps_a_table_that_the_user_put_in_place_of_its_own(tmp_path):
    command = ["penetration", str(DATA / "retorts" / "gain.toml"), "--out", str(tmp_path), "--no-report"]
    assert main(command) == 0
    (tmp_path / "penetration.csv").write_text("mine")
    assert main(command) == 0 and kept(tmp_path) == {"penetration.csv": b"mine"}


@pytest.mark.parametrize("written", ["{}/private/log.csv", "../private/log.csv"])
def test_a_result_does_not_say_where_its_log_was(tmp_path, written):
    for folder in ("private", "trial"):
        (tmp_path / folder).mkdir()
    (tmp_path / "private" / "log.csv").write_bytes(
        as_delimited({"time": LOG["time [s]"], "centre [K]": LOG["centre [K]"]})
    )
    document = plunge(with_log(written.format(tmp_path)))
    (tmp_path / "trial" / "e.toml").write_text(to_toml(document), "utf-8")
    assert main(
        [
            "fit",
            str(tmp_path / "trial" / "e.toml"),
            "--out",
            str(tmp_path / "out"),
            "--no-report",
            "--ess",
            "100",
            "--no-alternatives",
        ]
    ) in (0, 1)
    result = jaxheat.open_result(tmp_path / "out")
    assert "assumed_unit" in str(result.summary["warnings"]) and '"log.csv"' in result._view.description.record.text
    for name in NAMES:
        content = (tmp_path / "out" / name).read_bytes()
        assert b"private" not in content and tmp_path.name.encode() not in content


def test_the_table_of_k_carries_the_verdict(tmp_path):
    result_with(cautions=[Caution("not_identified", "too thick")]).save(tmp_path)
    (row,) = csv.DictReader((tmp_path / "conductivity.csv").read_text("utf-8").splitlines())
    assert row["verdict"] == json.loads((tmp_path / "summary.json").read_text())["verdict"] == "unusable"
    assert np.isclose(float(row["mean [W/(m K)]"]), 0.5)
