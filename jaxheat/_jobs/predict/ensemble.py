"""The draws that a prediction runs: the fit's, the process's own, and the error of k where it was not measured."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.prior import RATIOS
from jaxheat._experiment.description.run import Run
from jaxheat._experiment.process.read import Process
from jaxheat._results.prior_draws import draw_scalars
from jaxheat._results.specimens import scaled
from jaxheat._runtime.arrays import Draws
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.scalar_priors import even_scores

# The rise of ln k per 100 MPa beyond the fit's pressures.
# Water's is 0.04 up to 600 MPa, and an oil's about twice that.
_RISE, _RISE_SD = 0.04, 0.025
_NO_KINETICS = {"inactivation.at_temperature": 300.0, "inactivation.z_temperature": 10.0}  # solved, and not reported


class Ensemble(NamedTuple):
    """Joint draws of all that a process depends on."""

    description: Description
    draws: Mapping[str, np.ndarray]  # by name, with `conductivity` as [draw, entry]
    exact: Mapping[str, float]

    @property
    def size(self) -> int:
        return len(self.draws["conductivity"])

    @property
    def axes(self) -> int:
        return len(self.description.sample.axes)

    @property
    def pressures(self) -> np.ndarray:
        """The pressures of k's entries."""
        return self.description.entries.pressures

    def draws_of(self, name: str) -> np.ndarray:
        return self.draws[name] if name in self.draws else np.full(self.size, self.exact[name])

    def thinned(self, most: int) -> "Ensemble":
        """At most so many of the draws, evenly spaced."""
        return self._replace(draws={name: values[:: -(-self.size // most)] for name, values in self.draws.items()})

    def shifted(self, shifts: Mapping[str, float]) -> "Ensemble":
        """Add `shifts` to the quantities that it names. Each keeps its ±."""
        return self._replace(
            draws={name: values + shifts.get(name, 0.0) for name, values in self.draws.items()},
            exact={name: value + shifts.get(name, 0.0) for name, value in self.exact.items()},
        )

    def with_error_in_k(self, mean: np.ndarray | float, sd: np.ndarray | float, rng: np.random.Generator) -> "Ensemble":
        """Add a normal error to ln k. `mean` and `sd` may differ by entry, and each draw has one score for all."""
        k = self.draws["conductivity"] * np.exp(mean + sd * _stratified_scores(self.size, rng)[:, None])
        return self._replace(draws={**self.draws, "conductivity": k})


def draw_ensemble(
    fit: Description, posterior: Draws, process: Process, count: int, rng: np.random.Generator
) -> Ensemble:
    """`count` evenly spaced draws of the fit, each kept whole, with independent draws of the process's quantities."""
    description, total = process.description, len(posterior["conductivity"])
    picked = ((np.arange(count) + rng.random()) * total / count).astype(int)
    draws = {
        name: values[picked]
        for name, values in posterior.items()
        if name in ("conductivity", RATIOS, *process.borrowed)
    }
    independent = {name: quantity for name, quantity in process.quantities.items() if name not in draws}
    draws = draw_scalars(description, independent, lambda: _stratified_scores(count, rng), draws)
    for group in _rows_with_one_error(description.runs[0]):
        rows = {row.name: row for row in group if row.name in independent and row.inferred}
        if len(rows) > 1:
            scores = _stratified_scores(count, rng)
            draws |= draw_scalars(description, rows, scores.copy)
    draws["conductivity"] = scaled(draws["conductivity"], description.runs[0].specimen.ratios, draws)
    exact = (
        _NO_KINETICS
        | process.places
        | {name: quantity.value for name, quantity in independent.items() if not quantity.inferred}
    )

    pressures, fitted = description.entries.pressures, fit.entries.pressures
    if len(pressures) == len(fitted):
        return Ensemble(description, draws, exact)
    nearest = np.abs(pressures[:, None] - fitted).argmin(axis=1)
    draws |= {name: draws[name][:, nearest] for name in ("conductivity", RATIOS) if name in draws}
    beyond = (pressures - pressures.clip(*process.measured_pressures)) / 100e6
    return Ensemble(description, draws, exact).with_error_in_k(_RISE * beyond, _RISE_SD * beyond, rng)


def _stratified_scores(count: int, rng: np.random.Generator) -> np.ndarray:
    """One score from each of `count` equally likely slices of the standard normal, shuffled."""
    return rng.permutation(even_scores(count))


def _rows_with_one_error(run: Run) -> Iterator[Sequence[Quantity]]:
    """Groups of typed rows that share one error. Drawn independently, their errors would partly cancel."""
    yield [row for drive in run.outsides.values() for row in drive.entries]
    yield from (drive.entries for drive in (run.pressure, *run.fluxes.values()))
    for drive in run.transfers.values():  # steam's h and water's are unrelated
        for value in dict.fromkeys(row.value for row in drive.entries):
            yield [row for row in drive.entries if row.value == value]
