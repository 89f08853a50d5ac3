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


class _Damage(Exception):
    """What is wrong with a file that jaxheat wrote."""


def read_result(file: Path) -> View:
    """Everything that a report or a plot reads is checked here, so that none of them meets a surprise."""
    tree = _load(file)
    found = tree.attrs.get("jaxheat_format")
    if found is None:
        raise InputError(f"{file}: jaxheat did not write this file. Name a folder that `jaxheat fit` wrote.")
    whole = isinstance(found, Integral) or (isinstance(found, Real) and float(found).is_integer())
    if whole and found > FORMAT:
        raise InputError(f"{file}: format {found} is newer than this jaxheat, which reads {FORMAT}. Upgrade jaxheat.")
    try:
        _require(whole and found == FORMAT, f"its format number is {str(found)[:40]!r}")
        view = View(tree)
        _check_attributes(tree)
        _check_draws(view)
        _check_runs(view)
    except _Damage as damage:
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
            for variable in (each for group in tree.subtree for each in group.variables.values()):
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
        whole = _is_whole(json.loads(tree.attrs["summary"]))
    except (LookupError, TypeError, AttributeError):
        whole = False
    _require(whole, "its `summary` attribute is incomplete")


def _is_whole(summary: Summary) -> bool:
    entries, parameters = summary["conductivity"], summary["parameters"]
    places = ["pressure_MPa", "time_s"] if "time_s" in entries[0] else ["pressure_MPa"]
    heating = summary.get("compression_heating", [])
    rivals = summary.get("alternatives", [])
    specimens = [*summary.get("runs", []), *summary.get("groups", [])]
    stats = [
        *entries,
        *summary["diffusivity"],
        *heating,
        *parameters.values(),
        *(e["conductivity"][-1] for e in (*rivals, *specimens)),
    ]
    numbers = [summary["at_temperature_K"], *(entry[key] for entry in entries for key in places)]
    numbers += [entry["pressure_MPa"] for entry in heating]
    numbers += [summary.get("probability_k_rises", 0), *(each["log_bayes_factor"] for each in rivals)]
    optional = [
        *summary.get("log_evidence", {}).values(),
        summary["min_ess"],
        summary["max_rhat"],
        *(s[key] for s in stats for key in ("mean", "sd", "q025", "q975")),
    ]
    numbers += [each[key] for each in summary.get("block_averages", []) for key in ("run", "rows", "blocks")]
    texts = [summary["kernel"], *(summary["units"][name] for name in ("conductivity", *parameters))]
    texts += [each[key] for each in summary["warnings"] for key in ("code", "message")]
    texts += [each[key] for each in rivals for key in ("cause", "finding", "change")]
    texts += [each["name"] for each in specimens]
    texts += [each[key] for each in summary.get("inputs", []) for key in ("name", "sha256")]
    return (
        isinstance(summary["converged"], bool)
        and summary.get("verdict", SOUND) in VERDICTS
        and len(entries) == len(summary["diffusivity"])
        and isinstance(heating, list)
        and all(isinstance(each, Real) for each in numbers)
        and all(each is None or isinstance(each, Real) for each in optional)
        and all(isinstance(each, str) for each in texts)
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
        raise _Damage(f"its experiment or its logs cannot be read back ({cause})") from None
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
    """A size of 0 allows any but 0."""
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
        raise _Damage(damage)
