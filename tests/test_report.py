import io
import json
import re
import shutil
import warnings
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
import xarray as xr
from builders import DATA, K, build, plunge, with_log
from chosen import DRAWS, LOG, result_with
from matplotlib.figure import Figure
from PIL import Image
from scipy.stats import norm, truncnorm

import jaxheat
from jaxheat._checks.verdict import CHECKS, verdict
from jaxheat._cli import main
from jaxheat._experiment.experiment import describe
from jaxheat._inference.sampling.request import Convergence
from jaxheat._jobs.fit.report import priors
from jaxheat._results import diagnostics
from jaxheat._results.budget import advice, budget_of
from jaxheat._results.caution import Caution
from jaxheat._results.report import page, panels
from jaxheat._results.residuals import check_residuals
from jaxheat._results.sampled import FittedRun, Sampled
from jaxheat._results.summary import summarise
from jaxheat._results.tree import build_tree
from jaxheat._results.view import View

STORED = DATA / "format-1"
FIGURES = {f"{name}.png" for name in ("conductivity", "temperatures", "residuals", "trace", "rank", "parameters")}
HOSTILE = ["<script>a & b", r"$\frac{$ {{7*7}}", "_under", "中心温度", "W" * 200]


def synthetic(*, names=("centre",), runs=1, rows=200, entries=1, extra=0, draws=300, replicates=40, seed=0, flaw=0.0):
    """A converged result with made-up draws. `flaw` is added to the first probe's readings in run 1."""
    rng, times = np.random.default_rng(seed), np.linspace(0, 1200, rows)
    curves = 350 - 60 * np.exp(-times[:, None] / np.linspace(500, 200, len(names)))
    logs = [curves + rng.normal(0, 0.1, curves.shape) for _ in range(runs)]
    logs[0][:, 0] += flaw
    sensors = [
        {"name": name, "column": 2 + i, "position": f"{1 + i} ± 0.5 mm", "noise": "0.1 K", "offset": "0 K"}
        for i, name in enumerate(names)
    ]
    run = {"initial_temperature": "290 ± 0.5 K", "outside": "350 K"}
    headings = ["time [s]", *(f"T{i} [K]" for i in range(len(names)))]
    documents = [run | {"log": dict(zip(headings, [times, *log.T], strict=True))} for log in logs]
    description = describe(build(plunge({"sensor": sensors, "run": documents, "conductivity.assumed": None})))
    shape = (4, draws)
    sampled = Sampled(
        conductivity=rng.normal(0.5, 0.01, (*shape, 1)),
        parameters={
            name: quantity.value * rng.lognormal(0, 1e-4 if "temperature" in name else 0.1, shape)
            for name, quantity in description.quantities().items()
            if quantity.inferred
        },
        log_density=rng.normal(size=shape),
        fitted=(FittedRun(curves, curves - 0.02, curves + 0.02),) * runs,
        replicates=tuple(curves + rng.normal(0, 0.1, (replicates, *curves.shape)) for _ in logs),
        prior_conductivity=rng.lognormal(-0.7, 0.5, (500, 1)),
        blocks=(None,) * runs,
        convergence=Convergence("auto", True, 1100.0, 1.002, "conductivity", 1000, 4 * draws),
        seed=seed,
        device="cpu",
    )
    cautions = list(CHECKS["residuals"].cautions_of_fit(description, sampled))
    summary = summarise(description, sampled, cautions, verdict(cautions))
    if entries > 1:
        rise, pressures = np.linspace(1, 1.4, entries), np.linspace(0.1, 600, entries)
        for key in ("conductivity", "diffusivity"):
            scaled = [{name: value * factor for name, value in summary[key][0].items()} for factor in rise]
            summary[key] = [entry | {"pressure_MPa": p} for entry, p in zip(scaled, pressures, strict=True)]
        sampled = sampled._replace(
            conductivity=sampled.conductivity * rise, prior_conductivity=sampled.prior_conductivity * rise
        )
    for i in range(extra):  # parameters that the description does not know
        name = f"wall.share_{i}"
        sampled.parameters[name] = rng.normal(1, 0.1, shape)
        summary["parameters"][name], summary["units"][name] = {"mean": 1, "sd": 0.1, "q025": 0.8, "q975": 1.2}, "1"
    return build_tree(description, sampled, summary)


def result_of(tree):
    return jaxheat.Result(View(tree))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text, self.top = [], [], "", None
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]
        if tag == "figure" and self.top is None:
            self.top = self.text

    def handle_data(self, data):
        self.text += data


def read(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def report(tree, folder):
    tree.to_netcdf(folder / "result.nc", engine="h5netcdf")
    assert main(["report", str(folder)]) == 0
    return read(folder)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and path.name != "lock"
    }


@pytest.fixture
def blank_panels(monkeypatch):
    """Drawing takes most of a report's time."""
    monkeypatch.setattr(panels, "draw", lambda panel: Image.new("RGB", (8, 8), "white"))


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_format_1_gets_a_whole_report_without_jax_or_a_cache_folder(tmp_path, run_python):
    shutil.copy(STORED / "result.nc", tmp_path)
    run_python(f"""
        import os, sys, matplotlib.font_manager
        os.environ["XDG_CACHE_HOME"] = unwritable = {str(tmp_path / "result.nc" / "cache")!r}
        matplotlib.rcParams.update({{"text.usetex": True, "font.size": 30}})
        before = dict(dict.items(matplotlib.rcParams))
        from jaxheat._cli import main
        assert main(["report", {str(tmp_path)!r}]) == 0
        assert "jaxlib" not in sys.modules  # ArviZ 1 leaves an unloaded stub called jax
        assert dict(dict.items(matplotlib.rcParams)) == before and os.environ["XDG_CACHE_HOME"] == unwritable
        import jax.numpy  # and can still be loaded
    """)
    shown = read(tmp_path)
    assert "Do not rely" in shown.top and "did not converge" in shown.top and "0.473 to 0.617" in shown.top
    for words in (
        "Raise --max-steps",
        "specific heat as exact",
        "does not prove",
        "check was not made",
        "20.05 ± 0.18",
    ):
        assert words in shown.text
    assert all(link.startswith(("data:", "#")) for link in shown.links)
    assert {path.name for path in (tmp_path / "figures").iterdir()} >= FIGURES
    assert (tmp_path / "result.nc").read_bytes() == (STORED / "result.nc").read_bytes()


def test_users_names_stay_text(tmp_path, blank_panels, ax):
    tree = synthetic(names=HOSTILE)
    for shown in (report(tree, tmp_path), Page(result_of(tree)._repr_html_())):
        assert "script" not in shown.tags and "table" in shown.tags
        assert all(name in shown.text for name in HOSTILE)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a missing glyph warns
        result_of(tree).plot_temperatures(ax=ax)
        result_of(tree).plot_parameter(f"sensor.{HOSTILE[1]}.position", ax=ax.figure.add_subplot())
        ax.figure.savefig(io.BytesIO())
    legend = [text.get_text().strip() for text in ax.get_legend().get_texts()]
    assert legend[1:4] == [r"\$\frac{\$ {{7*7}}", "_under", "#4 ????"]
    assert max(map(len, legend)) < 25


@pytest.mark.parametrize(
    ("selection", "words"),
    [
        ({"chain": [0]}, "only one chain"),
        ({"chain": 0}, "only one chain"),
        ({"draw": slice(3)}, "very few draws"),
        ({"draw": slice(100, None)}, "changed after the fit"),
    ],
)
def test_cut_draws_overrule_the_stored_verdict(tmp_path, blank_panels, selection, words):
    tree = synthetic()
    tree["posterior"].dataset = tree["posterior"].to_dataset().isel(selection)
    top = report(tree, tmp_path).top
    assert "Do not rely" in top and words in top
    assert "Warning" in jaxheat.open_result(tmp_path)._repr_html_()


def test_one_draw_of_one_chain_can_be_drawn(tmp_path):
    tree = synthetic(entries=3)
    for name in ("posterior", "sample_stats"):
        tree[name].dataset = tree[name].to_dataset().isel(chain=0, draw=0)
    assert "only one chain" in report(tree, tmp_path).top


def test_the_verdict_follows_the_draws_and_unknown_warnings(tmp_path, blank_panels):
    tree = synthetic()
    assert "no check raised a warning" in report(tree, tmp_path).top
    later = {"warnings": [{"code": "new_kind", "message": "Do this."}]}
    tree.attrs["summary"] = json.dumps(json.loads(tree.attrs["summary"]) | later)
    shown = report(tree, tmp_path)
    assert "read the warnings" in shown.top and "Do this." in shown.text
    tree["posterior"]["run.1.initial_temperature"].values[0] += 1
    top = report(tree, tmp_path).top
    assert "changed after the fit" in top and "Do not rely" in top


@pytest.mark.parametrize(
    ("flaw", "replicates", "faults"),
    [
        (0.0, 40, []),
        (0.0, 2, []),
        (0.8 * (np.arange(200) == 77), 40, ["a spike"]),
        (0.3 * np.sin(np.arange(200) / 20), 2, ["too large", "too smooth"]),
    ],
)
def test_the_predictive_check_finds_planted_flaws(tmp_path, blank_panels, flaw, replicates, faults):
    tree = synthetic(names=("a", "b"), flaw=flaw, replicates=replicates)
    assert [check.faults for check in check_residuals(View(tree))] == [faults, []]
    assert ("read the warnings" in report(tree, tmp_path).top) == bool(faults)


def test_diagnostics_are_arvizs():
    view, az = View(synthetic()), diagnostics.arviz()
    (found,) = diagnostics.diagnose(view.entries)
    data = view.tree["posterior"].to_dataset()[["conductivity"]]
    expected = [az.rhat(data), az.ess(data), az.ess(data, method="tail", prob=(0.05, 0.95)), az.mcse(data)]
    assert found[1:] == pytest.approx([dataset["conductivity"].item() for dataset in expected])


def test_priors_are_the_stated_ones_in_display_units():
    view = jaxheat.open_result(STORED)._view
    for name, expected in {"thickness": [19.61, 20.39], "run.1.pressure.2": [392.2, 407.8]}.items():
        assert priors.prior_interval(view, view.unknown(name)) == pytest.approx(expected, rel=3e-4)
    view = View(synthetic(extra=1))
    assert priors.prior_interval(view, view.unknown("run.1.initial_temperature")) == pytest.approx([15.87, 17.83], 1e-3)
    assert priors.prior_interval(view, view.unknown("sensor.centre.position")) == pytest.approx([0.163, 1.985], 1e-2)
    assert priors.prior_interval(view, view.unknown("wall.share_0")) is None
    view.tree["prior"]["wall.share_0"] = xr.DataArray(np.linspace(0, 1, 500)[None], dims=("chain", "draw"))
    view = View(view.tree)
    assert priors.prior_interval(view, view.unknown("wall.share_0")) == pytest.approx([0.025, 0.975])


def test_plots_take_an_ax_and_use_engineers_units(ax):
    result = result_of(synthetic(entries=25))
    assert result.plot_conductivity(ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata()[[0, -1]], [[0.1, 0.5], [600, 0.7]], rtol=0.01)
    ax.clear()
    assert result.plot_temperatures(ax=ax) is ax
    np.testing.assert_allclose(ax.lines[1].get_xydata()[0], [0, 16.85])
    ax.clear()
    assert result.plot_parameter("conductivity", ax=ax) is ax
    assert "prior, 95 %" in ax.get_legend_handles_labels()[1]


def test_pyplot_gets_a_figure_only_when_one_is_needed(ax):
    from matplotlib import pyplot

    matplotlib.use("agg")
    result, before = result_of(synthetic()), pyplot.get_fignums()
    result.plot_trace(ax=ax)
    with pytest.raises(jaxheat.InputError, match="Did you mean `conductivity`"):
        result.plot_parameter("conductivty")
    with pytest.raises(jaxheat.InputError, match="from 1 to 1"):
        result.plot_residuals(run=0)
    assert pyplot.get_fignums() == before
    figure = result.plot_trace().figure
    assert pyplot.get_fignums() == [*before, figure.number]
    pyplot.close(figure)


def test_a_long_log_is_thinned_but_keeps_its_deepest_dip_and_marks_its_spike(ax):
    rows = np.arange(50_000)
    result = result_of(
        synthetic(rows=50_000, replicates=2, flaw=-5 * np.exp(-(((rows - 31_337) / 15) ** 2)) + 9 * (rows == 99))
    )
    result.plot_residuals(ax=ax)
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert len(drawn) < 2000 and drawn.min() == pytest.approx(-5, abs=0.4)
    assert list(ax.lines[-1].get_xdata()) == [result._view.probes(1)[0].times[99]]


def test_a_sensor_that_a_run_lacks_is_left_out_of_that_run(tmp_path, blank_panels):
    tree = synthetic(names=("a", "b"), runs=2)
    tree["observed_data"]["run.2.readings"].values[:, 0] = np.nan
    assert [probe.name for probe in View(tree).probes(2)] == ["b"]
    assert re.findall(r"\d: [ab](?=as expected)", report(tree, tmp_path).text) == ["1: a", "1: b", "2: b"]


def test_a_heavy_page_sheds_panels_and_says_so(monkeypatch):
    noise = Image.fromarray(np.random.default_rng(0).integers(0, 256, (100, 100, 3), dtype=np.uint8))
    monkeypatch.setattr(panels, "draw", lambda panel: noise)
    monkeypatch.setattr(page, "MOST_BYTES", 30_000)
    gallery = page.Gallery("many", "", [panels.Panel(print, "noise")] * 25)
    files = page.render("Heavy", [page.PageSection("", [gallery])], "0")
    assert len(files["report.html"]) <= 30_000 and b"of 25 panels" in files["report.html"]
    assert Image.open(io.BytesIO(files["figures/many.png"])).size == (500, 500)


def test_only_a_stale_report_of_ours_is_removed(tmp_path, blank_panels):
    result_of(synthetic()).save(tmp_path, report=True)
    drawn = contents(tmp_path).keys()
    jaxheat.open_result(tmp_path).save(tmp_path)
    assert contents(tmp_path).keys() == drawn >= {"report.html", "figures/trace.png"}

    shutil.copy(tmp_path / "figures/trace.png", tmp_path / "figures/for-my-paper.png")
    (tmp_path / "figures/rank.png").write_text("mine")
    result_of(synthetic(seed=1)).save(tmp_path)
    data = {"result.nc", "summary.json", "conductivity.csv"}
    data |= {f".jaxheat/{name}.sha256" for name in data}
    assert contents(tmp_path).keys() == data | {"figures/for-my-paper.png", "figures/rank.png"}

    assert main(["report", str(tmp_path)]) == 0
    assert (tmp_path / "figures/rank.kept-1.png").read_text() == "mine"


@pytest.mark.parametrize("fault", [ZeroDivisionError, KeyboardInterrupt])
def test_a_fault_while_drawing_keeps_the_fit_and_an_interrupt_the_earlier_one(
    tmp_path, monkeypatch, blank_panels, fault
):
    result_of(synthetic()).save(tmp_path, report=True)
    earlier = contents(tmp_path)

    def fail(panel):
        raise fault

    monkeypatch.setattr(panels, "draw", fail)
    with pytest.raises(fault):
        result_of(synthetic(seed=1)).save(tmp_path, report=True)
    if fault is KeyboardInterrupt:
        assert contents(tmp_path) == earlier
    else:
        assert {path.name for path in tmp_path.iterdir()} == {
            ".jaxheat",
            "result.nc",
            "summary.json",
            "conductivity.csv",
        }
        assert xr.load_datatree(tmp_path / "result.nc", engine="h5netcdf").attrs["seed"] == 1


def test_a_report_without_pressure_does_not_speak_of_one(tmp_path, blank_panels):
    for entries in (1, 3):
        text = report(synthetic(entries=entries), tmp_path).text
        answer_and_budget = text[: text.rindex("Fit to the readings")]
        assert ("pressure" in answer_and_budget.lower()) == (entries > 1)


def test_the_budget_puts_the_greater_gain_first():
    """ln k is a sum of known parts, of which the stated position gives less than the unknown correlation."""
    tree = synthetic()
    position, correlation = (tree["posterior"][f"sensor.centre.{key}"] for key in ("position", "correlation"))
    small, large = np.random.default_rng(1).normal(size=(2, *position.shape))
    position.values[:], correlation.values[:] = 1e-3 + 5e-4 * truncnorm.ppf(norm.cdf(small), -2, 38), 10 * np.exp(large)
    tree["posterior"]["conductivity"].values[..., 0] = 0.5 * np.exp(0.03 * small + 0.04 * large)
    (sentence,) = advice(view := View(tree), budget_of(view))
    assert sentence.index("where the tip") > sentence.index("noise correlation")
    assert float(re.findall(r"from ([0-9.]+) %", sentence)[0]) == pytest.approx(5, rel=4 / np.sqrt(2 * position.size))
    assert float(re.findall(r"about ([0-9.]+) %", sentence)[0]) < 1


def test_the_terminal_shows_no_row_of_zeros():
    tree = synthetic(extra=1)
    summary = json.loads(tree.attrs["summary"])
    summary["parameters"]["wall.share_0"] = {"mean": 3.09924e-8, "sd": 1.2e-10, "q025": 3.08e-8, "q975": 3.12e-8}
    summary["units"]["wall.share_0"] = "K/Pa"
    tree.attrs["summary"] = json.dumps(summary)
    shown = repr(result_of(tree))
    assert re.search(r"Wall share 0 +K/\(100 MPa\) +3\.099 +0\.012", shown) and "0.0000" not in shown
    assert "your own prior" not in shown


@pytest.mark.parametrize("name", ["", "can", "holder", "paper"])
def test_the_terminal_is_ascii_and_has_the_reports_words(name):
    result = jaxheat.open_result(STORED / name)
    shown = repr(result).replace("Kern ä", "")  # a user's own name
    assert shown.isascii() and "Also inferred" in shown and "`" not in shown


def test_keys_become_code_and_leave_no_backtick(tmp_path, blank_panels):
    result = result_with(cautions=[Caution("new_kind", "Give `<b>` a ± in `sample.radius`.")])
    result.save(tmp_path, report=True)
    for html in ((tmp_path / "report.html").read_text("utf-8"), result._repr_html_()):
        assert "Give <code>&lt;b&gt;</code> a ± in <code>sample.radius</code>." in html and "`" not in html
    assert "`sample.radius`" in (tmp_path / "summary.json").read_text()
    html = page.render("", [page.PageSection("", [page.Code("# `as typed`")])], "0")["report.html"]
    assert html.startswith(b"<!DOCTYPE html>") and b"<pre># `as typed`</pre>" in html


def rising_k(pressure):
    """Draws whose ln k is linear in pressure, so that they are known exactly between the entries too."""
    return K * np.exp(np.linspace(-0.02, 0.02, DRAWS)[:, None] + pressure / 2e9)


def pressed(seconds, megapascals):
    table = [[f"{time} s", f"{pressure} MPa"] for time, pressure in zip(seconds, megapascals, strict=True)]
    keys = {"run.0.pressure": table, "sample.expansion": "4e-4 1/K", "conductivity.prior": "smooth"}
    return result_with(plunge(with_log(LOG) | keys), rising_k)


@pytest.mark.parametrize(
    ("seconds", "megapascals", "expected"),
    [
        ([0, 50, 250, 300, 600], [0.1, 260, 260, 600, 600], [0.1, 260, 600]),
        ([0, 600], [0.1, 350], [0.1, 100, 200, 300, 350]),
        ([0, 100, 600], [0.1, 0.1, 1000], [0.1, 200, 400, 600, 800, 1000]),  # a rest before a ramp is no hold
    ],
)
def test_k_is_shown_at_the_held_pressures_or_at_round_ones(tmp_path, blank_panels, seconds, megapascals, expected):
    result = pressed(seconds, megapascals)
    rows = np.array(re.findall(r"^ +([\d.]+) +([\d.]+) +[\d.]+ +\S+ to \S+ +([\d.]+) \+-", repr(result), re.M), float)
    k = rising_k(1e6 * np.array(expected)).mean(axis=0)
    assert list(rows[:, 0]) == expected and rows[:, 1] == pytest.approx(k, abs=1e-4)
    first = {key: result.summary[key][0]["mean"] for key in ("conductivity", "diffusivity")}
    assert rows[:, 2] == pytest.approx(1e6 * k * first["diffusivity"] / first["conductivity"], abs=1e-4)
    result.save(tmp_path, report=True)
    entries = len((tmp_path / "conductivity.csv").read_text().splitlines()) - 1
    for shown in (repr(result), read(tmp_path).text):
        assert "conductivity.csv lists every point" in shown and entries == len(result.summary["conductivity"])
        assert f"k is {k[0]:.4f} W/(m K) at {expected[0]} MPa" in shown


def test_cut_draws_do_not_move_the_k_that_is_shown():
    tree = pressed([0, 600], [0.1, 350])._tree
    tree["posterior"].dataset = tree["posterior"].to_dataset().isel(chain=[0])
    shown = repr(result_of(tree))
    assert "Verdict: unusable" in shown and f"{rising_k(350e6).mean():.4f} W/(m K) at 350 MPa" in shown
