"""The layout of result.nc: ArviZ's groups, and all that is needed to rebuild the experiment."""

import json
import platform
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from jaxheat._description.description import Description
from jaxheat._experiment.document import logs, to_document, with_logs
from jaxheat._experiment.experiment import Experiment, from_document
from jaxheat._results.prior_draws import prior_parameters
from jaxheat._results.sampled import Sampled
from jaxheat._version import __version__

FORMAT = 1


def build_tree(description: Description, sampled: Sampled, summary: dict[str, Any]) -> xr.DataTree:
    chains, draws = sampled.log_density.shape
    by_draw, units = {"chain": np.arange(chains), "draw": np.arange(draws)}, summary["units"]
    entries = summary["conductivity"]
    by_entry = {"entry": np.arange(len(entries))}
    # These are no coordinates of the posterior, since `az.summary` in ArviZ 1 fails on such coordinates.
    places = {
        key: ("entry", [each[key] for each in entries]) for key in ("pressure_MPa", "time_s") if key in entries[0]
    }
    posterior: dict[str, Any] = {
        "conductivity": (("chain", "draw", "entry"), sampled.conductivity, {"units": units["conductivity"]})
    }
    posterior |= {name: (("chain", "draw"), each, {"units": units[name]}) for name, each in sampled.parameters.items()}

    observed, fitted, replicated, stored_logs = {}, {}, {}, {}
    for number, (run, curves) in enumerate(zip(description.runs, sampled.fitted, strict=True), 1):
        dims = (f"run.{number}.time", "sensor")
        coords = {dims[0]: run.times, "sensor": [sensor.name for sensor in description.sensors]}
        observed[f"run.{number}.readings"] = xr.DataArray(run.readings, coords, dims, attrs={"units": "K"})
        for key, curve in curves._asdict().items():
            fitted[f"run.{number}.{key}"] = xr.DataArray(curve, coords, dims, attrs={"units": "K"})
        replicated[f"run.{number}.readings"] = _one_chain(sampled.replicates[number - 1], dims, coords, "K")
        for key, columns in logs(run).items():
            prefix = f"run.{number}" if key == "log" else f"run.{number}.{key}"
            axes = {f"{prefix}.time": columns["time [s]"], f"{prefix}.column": list(columns)}
            stored_logs[f"run.{number}.{key}"] = xr.DataArray(np.column_stack(list(columns.values())), axes, list(axes))

    attrs = {
        "jaxheat_format": FORMAT,
        "seed": sampled.seed,
        "steps": sampled.convergence.steps,
        "device": sampled.device,
        "versions": _versions(),
        "experiment": json.dumps(to_document(description)),
        "summary": json.dumps(summary, allow_nan=False),
    }
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=attrs),
            "posterior": xr.Dataset(posterior, by_draw | by_entry),
            "sample_stats": xr.Dataset({"lp": (("chain", "draw"), sampled.log_density)}, by_draw),
            "prior": prior_group(description, sampled.prior_conductivity, summary, sampled.seed),
            "posterior_predictive": xr.Dataset(replicated),
            "observed_data": xr.Dataset(observed),
            "constant_data": xr.Dataset(stored_logs, by_entry).assign(places),
            "fitted": xr.Dataset(fitted),
        }
    )


def prior_group(description: Description, conductivity: np.ndarray, summary: dict[str, Any], seed: int) -> xr.Dataset:
    """With draws of every parameter beside those of k, which are [draw, entry]."""
    units, by_entry = summary["units"], {"entry": np.arange(conductivity.shape[1])}
    scalars = prior_parameters(description, summary["parameters"], len(conductivity), seed)
    return xr.Dataset(
        {"conductivity": _one_chain(conductivity, ("entry",), by_entry, units["conductivity"])}
        | {name: _one_chain(each, (), {}, units[name]) for name, each in scalars.items()}
    )


def _one_chain(draws: np.ndarray, dims: tuple[str, ...], coords: dict[str, Any], unit: str) -> xr.DataArray:
    by_draw = {"chain": [0], "draw": np.arange(len(draws))}
    return xr.DataArray(draws[None], by_draw | coords, ("chain", "draw", *dims), attrs={"units": unit})


def stored_experiment(tree: xr.DataTree) -> Experiment:
    document = json.loads(tree.attrs["experiment"])
    stored: list[dict[str, Any]] = [{} for _ in document["run"]]
    for name, log in tree["constant_data"].data_vars.items():
        if str(name).startswith("run."):
            _, number, key = str(name).split(".", 2)
            stored[int(number) - 1][key] = dict(zip(log[log.dims[1]].values, log.values.T, strict=True))
    return from_document(with_logs(document, stored), "result.nc")


@cache
def _versions() -> str:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpyro", "numpy", "scipy", "xarray")}
    return json.dumps({"jaxheat": __version__, "python": platform.python_version()} | libraries)
