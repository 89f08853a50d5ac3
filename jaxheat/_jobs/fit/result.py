"""The result that users hold, save and open."""

import json
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from jaxheat._checks import verdict as checks
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.experiment import Experiment
from jaxheat._results import tables, text
from jaxheat._results.reading import read_result
from jaxheat._results.report import folder as report_folder
from jaxheat._results.sampled import Sampled
from jaxheat._results.summary import summarise
from jaxheat._results.terminal import terminal_text
from jaxheat._results.tree import build_tree
from jaxheat._results.view import View
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError
from jaxheat._runtime.files import prepare_folder
from jaxheat._runtime.log import log

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILE = report_folder.FIT


class Result:
    """A fit's outcome. Get one from `jaxheat.fit` or `jaxheat.open_result`."""

    def __init__(self, _view: View, /) -> None:
        self._view, self._tree = _view, _view.tree

    @cached_property
    def summary(self) -> Summary:
        """The dictionary in summary.json."""
        return json.loads(self._tree.attrs["summary"])

    @property
    def posterior(self) -> xr.Dataset:
        """`conductivity` (chain, draw, entry), the summary's `parameters` in SI units, and an own prior's sites."""
        return self._tree["posterior"].to_dataset()

    @property
    def experiment(self) -> Experiment:
        """The experiment that was fitted, with its readings. A `prior` that was passed to `fit` is no part of it."""
        return self._view.experiment

    def save(self, folder: str | PathLike[str], *, report: bool = False) -> None:
        """Write result.nc, summary.json and conductivity.csv, and with `report` also report.html and figures/.

        Earlier ones stay until all are complete, and a user's own file of such a name is kept under another. The
        report of an earlier, different result is removed. A folder that holds a design or a prediction is refused.
        """
        report_folder.check(Path(folder), _FILE)
        summary = self._view.summary
        data = {
            _FILE: _netcdf(self._tree),
            "summary.json": (json.dumps(summary, indent=1) + "\n").encode(),
            "conductivity.csv": text.conductivity_csv(summary, checks.verdict_of(self._view)).encode(),
        }
        write = partial(report_folder.write, Path(folder), _FILE, self._view.fingerprint, data=data)
        if not report:
            write(report={})
            return
        try:
            write(report=_report_files(self._view))
        except Exception:
            write(report={})  # a fit may have taken hours, and its report can be drawn again
            log.warning(f"The report failed, but the result is saved in {folder}. `jaxheat report` tries again.")
            raise

    def plot_conductivity(self, *, ax: "Axes | None" = None) -> "Axes":
        """k and its 95 % band, over pressure in MPa."""
        from jaxheat._jobs.fit.report import notebook

        return notebook.conductivity(self._view, ax)

    def plot_temperatures(self, *, run: int = 1, ax: "Axes | None" = None) -> "Axes":
        """A run's readings and fitted curves over time, in the units that the experiment was typed in."""
        from jaxheat._jobs.fit.report import notebook

        return notebook.temperatures(self._view, run, ax)

    def plot_residuals(self, *, run: int = 1, ax: "Axes | None" = None) -> "Axes":
        """A run's readings less its fitted curves over time, in the units that the experiment was typed in."""
        from jaxheat._jobs.fit.report import notebook

        return notebook.residuals(self._view, run, ax)

    def plot_parameter(self, name: str, *, ax: "Axes | None" = None) -> "Axes":
        """Prior against posterior, for one of the summary's `parameters`, `conductivity` or `conductivity[i]`.

        Lengths and temperatures are in the units that the experiment was typed in.
        """
        from jaxheat._jobs.fit.report import notebook

        return notebook.parameter(self._view, name, ax)

    def plot_trace(self, name: str = "lp", *, ax: "Axes | None" = None) -> "Axes":
        """The chains of `lp`, a parameter or `conductivity[i]`. `conductivity` alone is its last entry.

        Lengths and temperatures are in the units that the experiment was typed in.
        """
        from jaxheat._jobs.fit.report import notebook

        return notebook.trace(self._view, name, ax)

    def __repr__(self) -> str:
        return terminal_text(self._view, checks.verdict_of(self._view), self._later_warnings())

    def _repr_html_(self) -> str:
        return tables.notebook_html(self._view, checks.verdict_of(self._view), self._later_warnings())

    def _later_warnings(self) -> list[str]:
        """The warnings that the summary lacks, such as that the draws were cut after the fit."""
        return [caution.message for caution in checks.of_stored(self._view)]


def make_result(description: Description, sampled: Sampled) -> Result:
    cautions = checks.of_fit(description, sampled)
    summary = summarise(description, sampled, cautions, checks.verdict(cautions))
    return Result(View(build_tree(description, sampled, summary)))


def as_result(given: object) -> Result:
    if isinstance(given, Result):
        return given
    remedy = "Pass what jaxheat.fit or jaxheat.open_result returns."
    if hasattr(given, "get_samples"):
        remedy += (
            " An MCMC holds draws, but not the experiment or its warnings. To fit your own k, call "
            "jaxheat.fit(experiment, prior=...). For ArviZ alone, arviz.from_numpyro takes an MCMC."
        )
    raise TypeError(f"Expected a jaxheat.Result, not {type(given).__name__}. {remedy}")


def open_result(path: str | PathLike[str]) -> Result:
    """Open a saved result, given its folder or its result.nc."""
    return Result(read_result(_result_file(path)))


def rebuild_report(path: str | PathLike[str], vector: str | None = None) -> Path:
    """Draw a saved result's report again, beside it and without touching it. Returns the page."""
    file = _result_file(path)
    if file.name != _FILE and file.is_file():
        raise InputError(
            f"{file}: a report describes the {_FILE} beside it. Give this file that name, in its own folder."
        )
    view = read_result(file)
    report_folder.check(file.parent, _FILE)
    prepare_folder(file.parent)
    report_folder.write(file.parent, _FILE, view.fingerprint, data={}, report=_report_files(view, vector))
    return file.parent / report_folder.PAGE


def _netcdf(tree: xr.DataTree) -> bytes:
    """The bytes of result.nc, with checksums so that damaged numbers cannot pass for real.

    They are built in memory, since HDF5 does not survive a full disk.
    """
    checked = {group.path: {name: {"fletcher32": True} for name in group.data_vars} for group in tree.children.values()}
    return bytes(tree.to_netcdf(engine="h5netcdf", encoding=checked))


def _result_file(path: str | PathLike[str]) -> Path:
    return Path(path, _FILE) if Path(path).is_dir() else Path(path)


def _report_files(view: View, vector: str | None = None) -> dict[str, bytes]:
    from jaxheat._jobs.fit.report.sections import fit_report  # matplotlib and ArviZ take seconds to import

    return fit_report(view, vector)
