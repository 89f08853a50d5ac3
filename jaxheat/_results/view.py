"""A stored result as the things that people look at: unknowns and probes, in display units."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.prior import RATIOS
from jaxheat._experiment.experiment import Experiment, describe
from jaxheat._experiment.priors.recorded import with_recorded_prior
from jaxheat._results.labels import display_unit, label
from jaxheat._results.tree import stored_experiment
from jaxheat._runtime.display import PLAIN, DisplayUnit, DisplayUnits
from jaxheat._runtime.documents import Summary
from jaxheat._runtime.errors import InputError, did_you_mean, whole_number
from jaxheat._runtime.quantity import Quantity


class Unknown(NamedTuple):
    """One scalar that was sampled."""

    name: str  # as in summary.json; an entry of k is `conductivity[i]`
    label: str
    unit: DisplayUnit
    draws: np.ndarray  # [chain, draw], in `unit`
    quantity: Quantity | None = None  # whose prior it has
    prior_draws: np.ndarray | None = None  # in `unit`


class Probe(NamedTuple):
    """One sensor in one run. Temperatures are in kelvin."""

    run: int  # from 1
    column: int
    name: str
    times: np.ndarray
    readings: np.ndarray  # NaN where not fitted
    mean: np.ndarray
    q025: np.ndarray
    q975: np.ndarray
    spikes: np.ndarray  # the times of readings that were left out as faulty

    @property
    def residuals(self) -> np.ndarray:
        return self.readings - self.mean


class View:
    def __init__(self, tree: xr.DataTree, units: DisplayUnits | None = None) -> None:
        self.tree, self._units = tree, units

    @property
    def units(self) -> DisplayUnits:
        """Those that the experiment was typed in, unless others were asked for."""
        return self._units or self.description.record.units

    @cached_property
    def plain(self) -> "View":
        """In °C, seconds and mm, for programs that draw on the same axes."""
        return self if self.units == PLAIN else View(self.tree, PLAIN)

    @cached_property
    def summary(self) -> Summary:
        return json.loads(self.tree.attrs["summary"])

    @cached_property
    def fingerprint(self) -> str:
        """The same for a result and its saved copy, and different for any other."""
        digest = hashlib.sha256((self.tree.attrs["summary"] + self.tree.attrs["experiment"]).encode())
        digest.update(self.tree["posterior"].data_vars["conductivity"].values.tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def experiment(self) -> Experiment:
        return stored_experiment(self.tree)

    @cached_property
    def description(self) -> Description:
        return with_recorded_prior(describe(self.experiment), json.loads(self.tree.attrs.get("own_prior", "null")))

    def draws(self, step: int = 1) -> dict[str, xr.DataArray]:
        """Every `step`th of all that the solver needs, as [chain, draw, ...]."""
        names = (
            "conductivity",
            *(name for name in self.summary["parameters"] if name in self.description.quantities()),
        )
        found = {name: self.tree["posterior"].data_vars[name] for name in names}
        if self.description.conductivity.temperatures is not None:  # by label, in case the posterior was thinned
            found[RATIOS] = self.tree[RATIOS].data_vars[RATIOS].sel(found["conductivity"].coords)
        return {name: each.isel(draw=slice(None, None, step)) for name, each in found.items()}

    @property
    def pressures(self) -> np.ndarray:
        """Of k's entries, in MPa."""
        return np.array([entry["pressure_MPa"] for entry in self.summary["conductivity"]])

    @property
    def at_temperature(self) -> str:
        """That k is reported at."""
        return self.units.temperature.text(self.summary["at_temperature_K"])

    @property
    def concerns_pressure(self) -> bool:
        """False for one k from a bath, an oven or a retort."""
        return len(self.pressures) > 1 or self.description.pressurised

    @property
    def means(self) -> dict[str, float]:
        """Of the parameters, in SI units."""
        return {name: stat["mean"] for name, stat in self.summary["parameters"].items() if stat["mean"] is not None}

    def stored(self, group: str, name: str) -> np.ndarray | None:
        """A variable that not every result has."""
        present = group in self.tree.children and name in self.tree[group].data_vars
        return self.tree[group].data_vars[name].values if present else None

    @cached_property
    def entries(self) -> list[Unknown]:
        """Every entry of k, including one that the experiment fixes."""
        draws, prior = self.tree["posterior"].data_vars["conductivity"].values, self.stored("prior", "conductivity")
        unit, atmospheric = (
            display_unit(self.summary["units"]["conductivity"]),
            self.description.prior.scalars(self.description).get("k"),
        )
        single = len(self.pressures) == 1
        return [
            Unknown(
                f"conductivity[{i}]",
                "k" if single else f"k at {pressure:.4g} MPa",
                unit,
                draws[..., i],
                atmospheric if single else None,
                None if prior is None else prior[..., i].ravel(),
            )
            for i, pressure in enumerate(self.pressures)
        ]

    @cached_property
    def free_entries(self) -> list[Unknown]:
        """Only a k that the prior fixes is left out. Any other entry that never varies shows a stuck sampler."""
        stated = not self.description.conductivity.atmospheric.inferred

        def fixed(number: int, entry: Unknown) -> bool:
            by_prior = stated and number == 0 if entry.prior_draws is None else np.ptp(entry.prior_draws) == 0
            return bool(by_prior and np.ptp(entry.draws) == 0)

        return [entry for number, entry in enumerate(self.entries) if not fixed(number, entry)]

    @cached_property
    def parameters(self) -> list[Unknown]:
        quantities, of_k, found = self.description.quantities(), self.description.prior.parameters(), []
        for name in self.summary["parameters"]:
            unit, prior = (
                display_unit(self.summary["units"][name], quantities.get(name), self.units),
                self.stored("prior", name),
            )
            draws = unit.show(self.tree["posterior"].data_vars[name].values)
            prior = None if prior is None else unit.show(prior.ravel())
            found.append(
                Unknown(
                    name, of_k[name].label if name in of_k else label(name), unit, draws, quantities.get(name), prior
                )
            )
        return found

    @property
    def unknowns(self) -> list[Unknown]:
        return [*self.free_entries, *self.parameters]

    @property
    def log_density(self) -> Unknown:
        return Unknown("lp", label("lp"), DisplayUnit(""), self.tree["sample_stats"].data_vars["lp"].values)

    def unknown(self, name: str) -> Unknown:
        """By name. `conductivity` alone is its last entry."""
        known = {"conductivity": self.entries[-1], "lp": self.log_density}
        known |= {each.name: each for each in (*self.parameters, *self.entries)}
        if name not in known:
            raise InputError(f"name: this result has no {name!r}. {did_you_mean(str(name), known)}")
        return known[name]

    def probes(self, run: int) -> list[Probe]:
        """The sensors that have fitted readings in `run`."""
        description = self.description
        number = whole_number(run, 1, len(description.runs), name="run")
        readings = self.tree["observed_data"].data_vars[f"run.{number}.readings"].values
        curves = [self.tree["fitted"].data_vars[f"run.{number}.{key}"].values for key in ("mean", "q025", "q975")]
        return probes_of(description, number, readings, curves)

    def all_probes(self) -> Iterator[Probe]:
        for run in range(1, len(self.description.runs) + 1):
            yield from self.probes(run)


def probes_of(description: Description, number: int, readings: np.ndarray, curves: Sequence[np.ndarray]) -> list[Probe]:
    """`curves` are the fitted mean and its band, each as [time, sensor]."""
    run = description.runs[number - 1]
    rows = description.fitted_rows(run) & np.isfinite(readings)
    fitted, spikes = np.where(rows, readings, np.nan), np.zeros_like(rows) if run.spikes is None else run.spikes
    return [
        Probe(number, i, sensor.name, run.times, *(each[:, i] for each in (fitted, *curves)), run.times[spikes[:, i]])  # type: ignore
        for i, sensor in enumerate(description.sensors)
        if rows[:, i].any()
    ]
