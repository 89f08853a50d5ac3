"""What leaves the product: a report's record, the user's own units, and `export`."""

import csv
import hashlib
import html
import re
import shlex
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from builders import DATA, build, plunge, to_toml, with_log
from chosen import DRAWS, LOG, result_with

import jaxheat
from jaxheat._cli import main
from jaxheat._experiment.description.plateaus import held_pressures
from jaxheat._experiment.experiment import describe
from jaxheat._experiment.schema.toml_text import read_document, toml_value

HOSTILE = '=a & <b>\n\\input{x} 50% "$_#"'
CYCLE = [["0 s", "0.1 MPa"], ["60 s", "250 MPa"], ["200 s", "250 MPa"], ["260 s", "600 MPa"], ["600 s", "600 MPa"]]
PRESSED = with_log(LOG) | {"run.0.pressure": CYCLE, "sample.compression_heating": "3 K/(100 MPa)"}
AMERICAN = {"sample.radius": "0.8 in", "run.0.initial_temperature": "62 ± 1 °F", "run.0.outside": "170 °F"}


def law(pressure):
    return (0.5 + 0.3 * np.log1p(pressure / 4e8)) * np.linspace(0.99, 1.01, DRAWS)[:, None]


@pytest.fixture(scope="module")
def pressed(tmp_path_factory):
    named = {"about": {"title": HOSTILE, "product": HOSTILE}, "run.0.group": "=[x] 5% & y"}
    result_with(plunge(PRESSED | named), law).save(folder := tmp_path_factory.mktemp("pressed"))
    return str(folder)


def export(capsys, folder, form, *options):
    assert main(["export", folder, "--format", form, *options]) == 0
    return capsys.readouterr().out


def test_export_gives_k_at_round_or_chosen_pressures(pressed, capsys):
    for options, pressures in (
        ([], [0.101325, *range(100, 601, 100)]),
        (["--at", "150,275", "4 kbar"], [150, 275, 400]),
    ):
        rows = list(csv.DictReader(export(capsys, pressed, "csv", *options).splitlines()))
        assert [float(row["pressure [MPa]"]) for row in rows] == pytest.approx(pressures)
        expected = law(1e6 * np.array(pressures)).mean(axis=0)
        assert [float(row["mean [W/(m K)]"]) for row in rows] == pytest.approx(expected, rel=3e-4)
        assert rows[0]["group"] == "'=[x] 5% & y"
    assert main(["export", pressed, "--at", "900"]) == 2
    assert "not extrapolated to 900 MPa" in capsys.readouterr().err


def test_the_formula_is_as_close_as_it_says_and_text_stays_in_comments(pressed, capsys):
    text = export(capsys, pressed, "comsol")
    (expression,) = [line for line in text.splitlines() if not line.startswith("% ")]
    pressures = np.linspace(0.101325, 600, 25)
    k = eval(re.sub(r"\[[^]]*\]", "", expression).replace("^", "**"), {"pA": pressures})
    error = np.abs(k / law(1e6 * pressures).mean(axis=0) - 1).max()
    assert "from 0.10133 to 600 MPa" in text or "from 0.10132 to 600 MPa" in text
    assert float(re.search(r"mean is ([\d.]+) %", text)[1]) / 100 == pytest.approx(error, rel=0.1)


def steep(pressure):
    return (0.45 + np.arctan(pressure / 2e7)) * np.linspace(0.99, 1.01, DRAWS)[:, None]


def test_where_no_polynomial_serves_there_is_a_table(tmp_path, capsys):
    (result := result_with(plunge(PRESSED), steep)).save(tmp_path)
    table = np.loadtxt(export(capsys, str(tmp_path), "comsol").splitlines(), comments="%")
    knots, means = np.array([[row["pressure_MPa"], row["mean"]] for row in result.summary["conductivity"]]).T
    pressures = np.linspace(0.11, 600, 999)
    assert np.interp(pressures, *table.T) == pytest.approx(np.exp(np.interp(pressures, knots, np.log(means))), rel=2e-3)
    assert "equation" not in export(capsys, str(tmp_path), "latex")


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
@pytest.mark.parametrize("k", [law, steep, lambda pressure: law(pressure) * (1 + 0.02 * np.sin(pressure / 1e8))])
def test_latex_compiles_and_fits_a_narrow_page(k, tmp_path, capsys):
    names = {"about": {"product": f"{HOSTILE} κ-carrageenan, F₀ ≥ 6, Λ µm² ½ Crème Łódź ą þ 豆腐 ™ ό 🥫"}}
    result_with(plunge(PRESSED | names | {"run.0.group": "κ F₀ with a very long name, that goes on"}), k).save(tmp_path)
    body = export(capsys, str(tmp_path), "latex")
    (tmp_path / "k.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}", "ascii")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "k.tex"], cwd=tmp_path, capture_output=True, text=True, input=""
    )
    assert done.returncode == 0 and "Overfull" not in done.stdout and "Missing character" not in done.stdout, (
        done.stdout
    )


def test_the_methods_describe_a_needle_in_whole_sentences(tmp_path, capsys):
    heater = {"radius": "0.6 mm", "density": "7000 kg/m3", "specific_heat": "480 J/(kg K)", "contact": "unknown"}
    keys = {"heater": heater, "sensor.0.position": "heater", "run.0.power": "8 W/m", "exact": None}
    result_with(plunge(with_log(LOG) | keys)).save(tmp_path)
    paragraph, *references = export(capsys, str(tmp_path), "methods").split("\n\n")
    assert all(words in paragraph for words in ("with up to 8 W/m", "a radius of 0.6 ±", "del Río (2020)"))
    assert not set(":`") & set(paragraph) and "Inverse Problems in Science and Engineering" in references[1]


def test_latex_and_the_methods_keep_text_as_text(pressed, capsys):
    text = export(capsys, pressed, "latex")
    assert r'=a \& \textless{}b\textgreater{} \textbackslash{}input\{x\} 50\% "\$\_\#"' in text
    assert not re.search(r"(?<!\\)%", text) and {
        row.count(" & ") for row in text.splitlines() if row.endswith(r"\\")
    } == {4}
    paragraph = export(capsys, pressed, "methods")
    assert all(words in paragraph for words in ("∂T/∂t = ∇·(k ∇T) + α T dP/dt", "Crank–Nicolson", "Infante del Río"))


@pytest.mark.parametrize("form", ["csv", "comsol", "latex", "methods"])
def test_an_old_unusable_result_is_exported_as_such(form, capsys):
    assert "unusable" in export(capsys, str(DATA / "format-1"), form)


def test_the_held_pressures_are_found():
    assert held_pressures(describe(build(plunge(PRESSED)))) == pytest.approx([250e6, 600e6])


@pytest.mark.slow
def test_a_run_can_be_rebuilt_from_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = np.arange(0, 20.1, 0.25)
    log = jaxheat.simulate(build(plunge(AMERICAN | {"run.0.interval": "15 s"})), noise=True)["centre [K]"]
    np.savetxt("log.csv", np.c_[times, 1.8 * log - 459.67], "%.3f", ",", header="t [min],centre [degF]", comments="")
    text = to_toml(plunge(AMERICAN | with_log("log.csv") | {"about": {"title": HOSTILE, "lot": 412}}))
    (tmp_path / "trial.toml").write_text(text, "utf-8")
    assert main(["fit", "trial.toml", "--seed", "3", "--ess", "400", "--no-alternatives", "--out", "first"]) == 0
    result, page = jaxheat.open_result("first"), (tmp_path / "first" / "report.html").read_text("utf-8")
    sums = {name: hashlib.sha256((tmp_path / name).read_bytes()).hexdigest() for name in ("trial.toml", "log.csv")}
    assert {file["name"]: file["sha256"] for file in result.summary["inputs"]} == sums
    assert all(words in page for words in (*sums.values(), "412", "process authority", "Fitted [min]", "0.8 in, exact"))
    assert "<b>" not in page and "at 62.0 degF" in str(result) and result.summary["at_temperature_K"] > 289
    assert result.plot_temperatures().get_xlabel() == "Time [min]"
    shown, command = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page, re.S)[-2:])
    (tmp_path / "trial.toml").write_text(shown, "utf-8")
    assert main([*shlex.split(command)[1:], "--no-report"]) == 0
    assert jaxheat.open_result("jaxheat-result").summary == result.summary


def test_an_experiment_from_code_is_recorded_as_toml():
    document = plunge(PRESSED | {"run.0.positions": {"centre": "1 mm"}, "about": {"notes": HOSTILE}})
    recorded = tomllib.loads(describe(build(document)).record.text)
    assert recorded == document | {"format": 1, "run": [document["run"][0] | {"log": "log.csv"}]}


def test_the_record_names_a_log_without_its_path_and_builds_the_same_experiment(tmp_path):
    (log := tmp_path / "trial 3.csv").write_text("t [s],centre [K],bath [K]\n0,300,350\n1,301,350\n")
    outside = {"log": log, "column": np.int64(3), "shift": "0 s"}
    text = describe(build(plunge(with_log(str(log)) | {"run.0.outside": outside}))).record.text
    (run,) = tomllib.loads(text)["run"]
    assert run["log"] == run["outside"]["log"] == "trial 3.csv" and tmp_path.name not in text
    (tmp_path / "e.toml").write_text(text, "utf-8")
    assert describe(jaxheat.load(tmp_path / "e.toml")).runs[0].drives["outside"].logged.readings.tolist() == [350, 350]


@pytest.mark.parametrize("name", ['a "b".csv', "new\\trial.csv", "tab\t, line\n\r, \b\f\x7f.csv", "purée.csv"])
def test_a_path_in_a_template_reads_back(name, tmp_path):
    (tmp_path / "e.toml").write_text(f"log = {toml_value(name)}\n", "utf-8")
    assert read_document(tmp_path / "e.toml") == {"log": name}


@pytest.mark.parametrize(
    ("changes", "symbols"),
    [
        ({}, ["s", "°C", "mm"]),
        (AMERICAN | {"run.0.duration": "20 min", "sensor.0.lag": "2 s"}, ["min", "°F", "in"]),
        (
            with_log({"time [h]": [0, 1, 2], "centre [K]": [290, 330, 340]}) | {"sample.radius": "(2 ± 0.1) cm"},
            ["h", "°C", "cm"],
        ),
    ],
)
def test_the_units_that_were_typed_are_those_that_are_shown(changes, symbols):
    assert [unit.symbol for unit in describe(build(plunge(changes))).record.units] == symbols


@pytest.mark.parametrize("code", ["307x409", " 307 × 409", "307X409"])
def test_a_can_code_gives_an_inside_size_and_says_which(code, caplog):
    document = plunge(with_log(LOG) | {"sample.radius": None, "sample.shape": None, "sample.can": code})
    sizes = describe(result_with(document).experiment).runs[0].sizes
    assert [size.value for size in sizes] == pytest.approx(
        [(3.4375 * 0.0254 - 0.004) / 2, 4.5625 * 0.0254 - 0.007], abs=5e-5
    )
    assert "83.3 mm across and 108.9 mm high" in caplog.text


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sample.can": "317x409", "sample.radius": None}, "is not a can's code"),
        ({"sample.can": "307x409"}, "Remove this key, or those that it gives"),
        ({"about": {"title": ["a"]}}, "about.title: this must be text"),
        ({"inactivation": {"d_value": "1 min"}}, "inactivation.at_temperature: this key is missing"),
    ],
)
def test_bad_keys_are_named(changes, words):
    with pytest.raises(jaxheat.InputError, match=words):
        build(plunge(changes))
