"""Reading result.nc, and saying why when it cannot be used."""

import io
import json
from numbers import Integral, Real
from pathlib import Path

import numpy as np
import xarray as xr

from jaxheat._experiment.description.prior import RATIOS
from jaxheat._results.caution import SOUND, VERDICTS
from jaxheat._results.tree import FORMAT
from jaxheat._results.view import View
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError

_BY_DRAW = ("chain", "draw")
_REMEDY = "Restore it from a copy, or run the fit again."


class _DamageError(Exception):
    """What is wrong with a file that jaxheat wrote."""


def read_result(file: Path) -> View:
    """Open a result.nc, and check everything in it that a report or a plot will read."""
    tree = _load(file)
    format_number = tree.attrs.get("jaxheat_format")
    if format_number is None:
        raise InputError(f"{file}: jaxheat did not write this file. Name a folder that `jaxheat fit` wrote.")
    is_integer = isinstance(format_number, Integral) or (
        isinstance(format_number, Real) and float(format_number).is_integer()
    )
    if is_integer and format_number > FORMAT:
        raise InputError(
            f"{file}: format {format_number} is newer than this jaxheat, which reads {FORMAT}. Upgrade jaxheat."
        )
    try:
        _require(is_integer and format_number == FORMAT, f"its format number is {str(format_number)[:40]!r}")
        view = View(tree)
        _check_attributes(tree)
        _check_draws(view)
        _check_runs(view)
    except _DamageError as damage:
        raise InputError(f"{file}: this file is damaged: {damage}. {_REMEDY}") from None
    return view


def _load(file: Path) -> xr.DataTree:
    try:
        content = file.read_bytes()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise InputError(f"{file}: there is no such result. Name a folder that `jaxheat fit` wrote.") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Name a readable result.") from None
    if content.startswith(b"CDF"):  # NetCDF 3, which has no groups
        return xr.DataTree()
    try:
        # Through memory, since a failed open would leave the file locked.
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
            # `load_datatree` skips a variable that has a group's name, as a user's site may.
            for variable in (array for group in tree.subtree for array in group.variables.values()):
                variable.load()
    except Exception as error:  # HDF5 has many ways to fail
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{file}: this file is damaged or is not NetCDF ({cause}). {_REMEDY}") from None
    for name, group in tree.children.items():
        # Selecting one chain or one draw drops its dimension.
        dropped = [dim for dim in _BY_DRAW if dim in group.coords and dim not in group.dims]
        if dropped:
            tree[name].dataset = (
                group.to_dataset().expand_dims(dropped).transpose(*_BY_DRAW, ..., missing_dims="ignore")
            )
    return tree


def _check_attributes(tree: xr.DataTree) -> None:
    for key in ("seed", "steps", "device", "versions", "experiment", "summary"):
        _require(key in tree.attrs, f"its `{key}` attribute is missing")
    for key in ("versions", "experiment", "summary"):
        try:
            parsed = json.loads(tree.attrs[key], parse_constant=int)  # `int` refuses NaN and Infinity
        except (TypeError, ValueError, RecursionError):
            parsed = None
        _require(isinstance(parsed, dict), f"its `{key}` attribute is not valid JSON")
    try:
        complete = _is_complete(json.loads(tree.attrs["summary"]))
    except (LookupError, TypeError, AttributeError):
        complete = False
    _require(complete, "its `summary` attribute is incomplete")


def _is_complete(summary: Summary) -> bool:
    """Whether the summary has every key that is read, with a value of the right type."""
    entries, parameters = summary["conductivity"], summary["parameters"]
    coordinates = ["pressure_MPa", "time_s"] if "time_s" in entries[0] else ["pressure_MPa"]
    heating = summary.get("compression_heating", [])
    rivals = summary.get("alternatives", [])
    specimens = [*summary.get("runs", []), *summary.get("groups", [])]
    stats = [
        *entries,
        *summary["diffusivity"],
        *heating,
        *parameters.values(),
        *(item["conductivity"][-1] for item in (*rivals, *specimens)),
    ]
    numbers = [summary["at_temperature_K"], *(entry[key] for entry in entries for key in coordinates)]
    numbers += [entry["pressure_MPa"] for entry in heating]
    numbers += [summary.get("probability_k_rises", 0), *(rival["log_bayes_factor"] for rival in rivals)]
    optional = [
        *summary.get("log_evidence", {}).values(),
        summary["min_ess"],
        summary["max_rhat"],
        *(stat[key] for stat in stats for key in ("mean", "sd", "q025", "q975")),
    ]
    numbers += [run[key] for run in summary.get("block_averages", []) for key in ("run", "rows", "blocks")]
    texts = [summary["kernel"], *(summary["units"][name] for name in ("conductivity", *parameters))]
    texts += [warning[key] for warning in summary["warnings"] for key in ("code", "message")]
    texts += [rival[key] for rival in rivals for key in ("cause", "finding", "change")]
    texts += [specimen["name"] for specimen in specimens]
    texts += [file[key] for file in summary.get("inputs", []) for key in ("name", "sha256")]
    return (
        isinstance(summary["converged"], bool)
        and summary.get("verdict", SOUND) in VERDICTS
        and len(entries) == len(summary["diffusivity"])
        and isinstance(heating, list)
        and all(isinstance(number, Real) for number in numbers)
        and all(number is None or isinstance(number, Real) for number in optional)
        and all(isinstance(text, str) for text in texts)
    )


def _check_draws(view: View) -> None:
    tree, entries = view.tree, {"entry": len(view.summary["conductivity"])}
    by_draw = dict.fromkeys(_BY_DRAW, 0)
    _check_variable(tree, "posterior", "conductivity", by_draw | entries)
    _check_variable(tree, "sample_stats", "lp", by_draw)
    for name in view.summary["parameters"]:
        _check_variable(tree, "posterior", name, by_draw)
    if RATIOS in tree.children:
        _check_variable(tree, RATIOS, RATIOS, by_draw | entries | {"temperature_K": 0})
    for name in ("conductivity", *view.summary["parameters"]):
        if view.stored("prior", name) is not None:
            _check_variable(tree, "prior", name, by_draw | (entries if name == "conductivity" else {}))


def _check_runs(view: View) -> None:
    tree = view.tree
    _require("constant_data" in tree.children, "its `constant_data` group is missing")
    try:
        description = view.description
    except (InputError, LookupError, TypeError, ValueError, AttributeError) as error:
        cause = str(error).splitlines()[0][:160] if str(error) else type(error).__name__
        raise _DamageError(f"its experiment or its logs cannot be read back ({cause})") from None
    _require(
        description.conductivity.temperatures is None or RATIOS in tree.children, f"its `{RATIOS}` group is missing"
    )
    for number, run in enumerate(description.runs, 1):
        sizes = {f"run.{number}.time": len(run.times), "sensor": len(description.sensors)}
        _check_variable(tree, "observed_data", f"run.{number}.readings", sizes)
        for key in ("mean", "q025", "q975"):
            _check_variable(tree, "fitted", f"run.{number}.{key}", sizes)
        if view.stored("fitted", f"run.{number}.rival") is not None:
            _check_variable(tree, "fitted", f"run.{number}.rival", sizes)
        if view.stored("posterior_predictive", f"run.{number}.readings") is not None:
            _check_variable(tree, "posterior_predictive", f"run.{number}.readings", dict.fromkeys(_BY_DRAW, 0) | sizes)


def _check_variable(tree: xr.DataTree, group: str, name: str, sizes: dict[str, int]) -> None:
    """Require a variable of floats with the dimensions in `sizes`. A size of 0 stands for any positive size."""
    _require(group in tree.children, f"its `{group}` group is missing")
    _require(name in tree[group].data_vars, f"`{name}` is missing from its `{group}` group")
    variable = tree[group].data_vars[name]
    shaped = variable.dims == tuple(sizes) and all(size in (0, variable.sizes[dim]) for dim, size in sizes.items())
    usable = shaped and variable.size > 0 and np.issubdtype(variable.dtype, np.floating)
    _require(usable, f"`{name}` in its `{group}` group has the wrong shape or type")
    if group in ("posterior", "prior"):
        _require(not np.isnan(variable.values).any(), f"`{name}` in its `{group}` group has missing values")


def _require(condition: bool, damage: str) -> None:
    if not condition:
        raise _DamageError(damage)
