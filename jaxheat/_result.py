"""The result that users hold, save and open."""

import io
import json
from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from jaxheat._errors import InputError
from jaxheat._experiment.description import Description
from jaxheat._experiment.experiment import Experiment
from jaxheat._files import replacing
from jaxheat._results import tables, text, warnings
from jaxheat._results.doubts import from_stored_draws
from jaxheat._results.sampled import Sampled
from jaxheat._results.summary import summarise
from jaxheat._results.tree import FORMAT, build_tree
from jaxheat._results.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILE = "result.nc"


class Result:
    """A fit's outcome. Get one from `jaxheat.fit` or `jaxheat.open_result`."""

    def __init__(self, _tree: xr.DataTree, /) -> None:
        self._tree = _tree
        self._view = View(_tree)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The dictionary in summary.json."""
        return json.loads(self._tree.attrs["summary"])

    @property
    def posterior(self) -> xr.Dataset:
        """`conductivity` (chain, draw, entry) and each of the summary's `parameters`, in SI units."""
        return self._tree["posterior"].to_dataset()

    @property
    def experiment(self) -> Experiment:
        """The experiment that was fitted, with its readings."""
        return self._view.experiment

    def save(self, folder: str | PathLike[str]) -> None:
        """Write result.nc, summary.json and conductivity.csv. Earlier ones stay until all three are complete."""
        summary = json.loads(self._tree.attrs["summary"])
        with replacing([Path(folder, name) for name in (_FILE, "summary.json", "conductivity.csv")]) as drafts:
            # Through memory, since HDF5 does not survive a full disk.
            drafts[0].write_bytes(self._tree.to_netcdf(engine="h5netcdf"))
            drafts[1].write_text(json.dumps(summary, indent=1) + "\n", encoding="utf-8")
            drafts[2].write_text(text.conductivity_csv(summary), encoding="utf-8")

    def plot_conductivity(self, *, ax: "Axes | None" = None) -> "Axes":
        """k and its 95 % band, over pressure in MPa."""
        from jaxheat._report import notebook

        return notebook.conductivity(self._view, ax)

    def plot_temperatures(self, *, run: int = 1, ax: "Axes | None" = None) -> "Axes":
        """A run's readings and fitted curves, in °C over seconds."""
        from jaxheat._report import notebook

        return notebook.temperatures(self._view, run, ax)

    def plot_residuals(self, *, run: int = 1, ax: "Axes | None" = None) -> "Axes":
        """A run's readings less its fitted curves, in kelvin over seconds."""
        from jaxheat._report import notebook

        return notebook.residuals(self._view, run, ax)

    def plot_parameter(self, name: str, *, ax: "Axes | None" = None) -> "Axes":
        """Prior against posterior, for one of the summary's `parameters`, `conductivity` or `conductivity[i]`."""
        from jaxheat._report import notebook

        return notebook.parameter(self._view, name, ax)

    def plot_trace(self, name: str = "lp", *, ax: "Axes | None" = None) -> "Axes":
        """The chains of `lp`, a parameter or `conductivity[i]`. `conductivity` alone is its last entry."""
        from jaxheat._report import notebook

        return notebook.trace(self._view, name, ax)

    def __repr__(self) -> str:
        return "\n".join([text.table(self._view.summary), *self._doubts()])

    def _repr_html_(self) -> str:
        return tables.notebook_html(self._view, self._doubts())

    def _doubts(self) -> list[str]:
        return [each.message for each in from_stored_draws(self._view)]


def make_result(description: Description, sampled: Sampled, numerical: Iterable[warnings.Caution]) -> Result:
    cautions = [*warnings.from_draws(description, sampled), *numerical]
    return Result(build_tree(description, sampled, summarise(description, sampled, cautions)))


def open_result(path: str | PathLike[str]) -> Result:
    """Open a saved result, given its folder or its result.nc."""
    file = Path(path, _FILE) if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"{file}: there is no such result. Name a folder that `jaxheat fit` wrote.")
    try:
        # Through memory, since a failed open would leave the file locked.
        tree = xr.load_datatree(io.BytesIO(file.read_bytes()), engine="h5netcdf")
    except Exception as error:  # HDF5 has many ways to fail
        raise InputError(f"{file}: this file is damaged or is not NetCDF ({error}). Run the fit again.") from None
    found = tree.attrs.get("jaxheat_format")
    if found is None:
        raise InputError(f"{file}: jaxheat did not write this file. Name a folder that `jaxheat fit` wrote.")
    if found != FORMAT:
        raise InputError(f"{file}: format {found} is newer than this jaxheat, which reads {FORMAT}. Upgrade jaxheat.")
    if not {"summary", "experiment"} <= set(tree.attrs) or not {"posterior", "constant_data"} <= set(tree.children):
        raise InputError(f"{file}: this file is damaged: parts of the result are missing. Run the fit again.")
    return Result(tree)
