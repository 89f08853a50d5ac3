"""The solver of a rival with another body, corrected to give the fit's own curves where it has the user's body."""

from dataclasses import replace

import numpy as np

from jaxheat._checks.rivals.doubt import Batch, BodyDoubt
from jaxheat._experiment.description.description import Description
from jaxheat._experiment.description.prior import RATIOS
from jaxheat._experiment.solvers import fastest_solver
from jaxheat._heat.steps import graded_nodes
from jaxheat._inference import programs
from jaxheat._inference.prepare import Prepared
from jaxheat._inference.sampling.target import in_batches
from jaxheat._model.discretise import Resolution
from jaxheat._model.forcing import forcing
from jaxheat._model.posterior import build_model

_BATCH, _COSTLY = 8, 3
_LEVEL = 16.0  # of the time steps


class OtherBody:
    def __init__(self, doubt: BodyDoubt, prepared: Prepared, values: Batch) -> None:
        """`values` are those of the best fit, as one point."""
        body = replace(doubt.body(), solver=fastest_solver(doubt.body())())
        meshed_for = enumerate(k for *_, k in prepared.found.resolutions)
        self._model = build_model(body, [_resolution(body, *each) for each in meshed_for])
        inferred = {name for name, each in body.quantities().items() if each.inferred} - body.noise_names
        self._names = ("conductivity", RATIOS, *inferred)
        self.work = programs.work(self._model) * (_COSTLY if body.solver.costly else 1)
        self._rows, self._own = [len(run.times) for run in body.runs], prepared.searched.curves(values)
        self._null = self._solved({**values, **doubt.null(values)})

    def curves(self, values: Batch) -> list[np.ndarray]:
        """Per run, as [point, row, probe]. They are padded as the fit's own are."""
        return [
            own + np.pad(each - null, ((0, 0), (0, own.shape[1] - each.shape[1]), (0, 0)))
            for each, null, own in zip(self._solved(values), self._null, self._own, strict=True)
        ]

    def _solved(self, values: Batch) -> list[np.ndarray]:
        def of_batch(some: Batch) -> list[np.ndarray]:
            solved = zip(programs.solve(self._model, some), self._rows, strict=True)
            return [np.moveaxis(np.asarray(each)[:rows], -1, 0) for each, rows in solved]

        return in_batches(of_batch, {name: values[name] for name in self._names if name in values}, _BATCH)


def _resolution(body: Description, number: int, meshed_for: float | None) -> Resolution:
    pull = forcing(body, run := body.runs[number])
    nodes = graded_nodes(pull, run.elapsed, _LEVEL)
    size = body.solver.rough_size(len(body.sample.axes))
    for _ in range(0 if body.solver.costly else 2):  # a long axis needs many modes
        size = body.solver.finer(size)[0]
    return Resolution(size, nodes, pull, None, meshed_for)
