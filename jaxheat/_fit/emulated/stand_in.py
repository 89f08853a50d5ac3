"""The posterior with an emulator for the solver, and proposals for the unknowns that multiply with probes and runs.

Given the few *core* unknowns, each sensor's noise is drawn apart. The *linear* ones are then one Gaussian: offsets,
gains, temperatures, and the logarithms of k and of each specimen's ratio. So the kernel tunes for the core alone.
"""

from typing import NamedTuple

import numpy as np

from jaxheat._core.scalar_priors import Normal
from jaxheat._description.description import Description
from jaxheat._fit.emulated.emulator import Emulator, fit_emulator, term_count
from jaxheat._fit.emulated.features import find_features
from jaxheat._fit.emulated.noise_proposal import fit_noise_proposal
from jaxheat._fit.emulated.series import Series
from jaxheat._fit.emulated.staged import StagedTarget
from jaxheat._kernels.kernel import StuckError
from jaxheat._kernels.modes import Mode
from jaxheat._kernels.stand_in import Completed, StandIn
from jaxheat._kernels.threads import map_in_threads

_PILOTS, _OVERSPREAD = 256, 1.2
_SOLVES_PER_TERM, _SPARE_SOLVES = 1.4, 48
_KEPT_DESIGNS = 2.5  # how many times the least number of solves a fit may use, the latest first
_NEAR = 4.0  # a solve counts half where its χ² exceeds the mode's by this many times the number of unknowns
_NEWTON_STEPS, _BLOCK = 2, 1024


class _Emulated(NamedTuple):
    """One trace. A *form* is one of the sums of `Series`, as a quadratic form in the amounts of its shapes."""

    sensor: int
    emulator: Emulator
    forms: np.ndarray  # [form, shape, shape]
    slopes: np.ndarray  # [shape, linear unknown]

    def applied(self, features: np.ndarray, curved: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The amounts, and each form times them as [form, shape, point]."""
        amounts = self.emulator.amounts(features, curved)
        return amounts, (self.forms.reshape(-1, len(amounts)) @ amounts).reshape(len(self.forms), *amounts.shape)


class EmulatedPosterior(StandIn):
    def __init__(
        self, description: Description, target: StagedTarget, series: Series, mode: Mode, rng: np.random.Generator
    ) -> None:
        self._target, self._series, self._mode, labels = target, series, mode, target.layout.labels()
        self._inferred, self._noise = series.placed(labels)
        ratios = {each.name for run in description.runs for each in run.specimen.ratios}
        logarithmic, scalars = {*ratios, *description.prior.scalars(description)}, description.scalars()
        linear = [
            name
            for name, each in scalars.items()
            if name in labels and (name in logarithmic or isinstance(each.prior, Normal))
        ]
        linear = linear[len(linear) + len(self._noise) == len(labels) :]  # the kernel needs something to propose
        self._linear = np.array([labels.index(name) for name in linear], int)
        self._priors = np.array([(scalars[name].prior or ())[:2] for name in linear]).reshape(-1, 2).T
        self._spreads = {row: spread for row, name in enumerate(linear) if (spread := scalars[name].spread)}
        self.core = np.setdiff1d(np.arange(len(labels)), [*self._linear, *self._noise])
        if not len(self.core):
            raise StuckError

        noise = np.append(series.levels.loc, series.times.loc)
        noise[self._inferred] = mode.point[self._noise]
        self._weights = series.weights(*np.split(noise, 2))[0]
        self._sds = np.where(series.counts > 0, series.memory(*np.split(noise, 2))[1], np.inf).min(axis=1)
        pilots = target.constrain(np.vstack([mode.point, mode.draw(rng, _PILOTS)]))
        self._features = find_features(description, target, series, pilots, self._sds, logarithmic)
        nudged = self._features.of(
            target.constrain(mode.point + np.eye(len(labels) + 1, len(labels))[[-1, *self._linear]])
        )
        self._moves = nudged[:, 1:] - nudged[:, :1]  # [feature, linear unknown]
        terms = max(term_count(len(each)) for each in self._features.seen)
        self.design_size = target.batch * int(np.ceil((_SOLVES_PER_TERM * terms + _SPARE_SOLVES) / target.batch))

        self._design: list[tuple[np.ndarray, list[np.ndarray]]] = []
        self.solve(np.vstack([mode.point, mode.draw(rng, self.design_size - 1, _OVERSPREAD)]))
        self._best = series.sums([each[:1] for each in self._design[0][1]])
        self._proposal = fit_noise_proposal(series, self._best)
        self.refit()

    def solve(self, points: np.ndarray) -> np.ndarray:
        log_densities, curves = self._target.with_curves(points)
        finite = np.isfinite(log_densities)
        residuals = [each[finite] for each in self._series.residuals(curves)]
        self._design.append((self._features.of(self._target.constrain(points))[:, finite], residuals))
        return log_densities

    def refit(self) -> None:
        latest = slice(-int(_KEPT_DESIGNS * self.design_size), None)
        features = np.hstack([each for each, _ in self._design])[:, latest]
        residuals = [np.vstack(each)[latest] for each in zip(*(each for _, each in self._design), strict=True)]
        self._design = [(features, residuals)]
        # Points that lie far off a curved ridge would spoil the fit along it.
        excess = ((self._series.sums(residuals) - self._best) * self._weights).sum(axis=(1, 2, 3)).clip(0)
        weights = 1 / (1 + (excess / (_NEAR * (len(self.core) + len(self._linear)))) ** 2)

        def emulated(number: int) -> _Emulated:
            trace, seen = self._series.traces[number], self._features.seen[number]
            found = fit_emulator(seen, features, residuals[number], weights, self._sds[trace.sensor])
            return _Emulated(trace.sensor, found, self._series.products(trace, found.shapes), found.slopes(self._moves))

        try:
            self._traces = map_in_threads(emulated, range(len(residuals)))
        except (np.linalg.LinAlgError, ValueError) as error:
            raise StuckError from error
        self._precisions = np.zeros((*self._weights.shape[:1], self._weights[0].size, *[len(self._linear)] * 2))
        for each in self._traces:
            self._precisions[each.sensor] += each.slopes.T @ each.forms @ each.slopes

    def follow(self, points: np.ndarray) -> None:
        sums = self._sums(self._features.of(self._target.constrain(points)))
        self._proposal = fit_noise_proposal(self._series, sums.transpose(2, 0, 1).reshape(-1, *self._weights.shape))

    def completed(self, core: np.ndarray, rng: np.random.Generator) -> Completed:
        noise, log_noise = self._proposal.draw(rng, len(core))
        points = np.tile(self._mode.point, (len(core), 1))
        points[:, self.core], points[:, self._noise] = core, noise[:, self._inferred]
        values = self._target.constrain(points)
        normals = rng.standard_normal((len(core), len(self._linear)))
        scales = np.tile(self._priors[1], (len(core), 1))
        for column, spread in self._spreads.items():
            scales[:, column] = values[spread]
        with np.errstate(all="ignore"):
            features = self._features.of(values)
        blocks = [slice(first, first + _BLOCK) for first in range(0, len(core), _BLOCK)]
        found = map_in_threads(
            lambda b: self._linear_given(features[:, b], noise[b], scales[b].T, normals[b].T), blocks
        )
        moves, log_likelihoods, log_linear = map(np.concatenate, zip(*found, strict=True))
        points[:, self._linear] += moves
        log_densities = self._target.log_prior(points) + log_likelihoods
        usable = np.isfinite(log_densities + log_linear)
        log_proposals = np.where(usable, log_linear + log_noise[:, self._inferred].sum(axis=1), 0.0)
        return Completed(points, np.where(usable, log_densities, -np.inf), log_proposals)

    @np.errstate(all="ignore")
    def _linear_given(
        self, features: np.ndarray, noise: np.ndarray, scales: np.ndarray, normals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their draws less the mode; the log likelihood there; and the draws' log density.

        Arrays end in the points' axis. Newton's steps find the conditional mean, the first along the tangent.
        """
        weights, rest = self._series.weights(*np.split(noise, 2, axis=1))
        size, weights = len(normals), np.ascontiguousarray(weights.reshape(*weights.shape[:2], -1).transpose(1, 2, 0))
        precision = np.tensordot(self._precisions, weights, ((0, 1), (0, 1)))
        precision[np.diag_indices(size)] += scales**-2.0
        root, before = _cholesky(precision), (self._mode.point[self._linear] - self._priors[0])[:, None]
        moves = np.zeros_like(normals)
        for step in range(_NEWTON_STEPS):
            pull, moved = (before + moves) / scales**2, features + self._moves @ moves
            for each in self._traces:
                pull += each.slopes.T @ np.einsum("fsp,fp->sp", each.applied(moved, step > 0)[1], weights[each.sensor])
            moves += _backwards(root, (step == _NEWTON_STEPS - 1) * normals - _forwards(root, pull))
        chi2 = np.einsum("sfp,sfp->p", self._sums(features + self._moves @ moves), weights)
        log_density = np.log(root[np.diag_indices(size)]) - (normals**2 + np.log(2 * np.pi)) / 2
        return moves.T, rest - chi2 / 2, log_density.sum(axis=0)

    def _sums(self, features: np.ndarray) -> np.ndarray:
        """[sensor, form, point]."""
        found = np.zeros((*self._precisions.shape[:2], features.shape[1]))
        for each in self._traces:
            found[each.sensor] += np.einsum("sp,fsp->fp", *each.applied(features))
        return found


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    """In place, in the lower triangle. NumPy's own raises for a whole batch if one matrix fails."""
    for j in range(len(matrices)):
        column = matrices[j:, j] - np.einsum("ikp,kp->ip", matrices[j:, :j], matrices[j, :j])
        matrices[j:, j] = column / np.sqrt(column[0])
    return matrices


def _forwards(root: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """In place, as is `_backwards`. SciPy would loop over the batch in Python."""
    for j in range(len(root)):
        vectors[j] = (vectors[j] - np.einsum("kp,kp->p", root[j, :j], vectors[:j])) / root[j, j]
    return vectors


def _backwards(root: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    for j in reversed(range(len(root))):
        vectors[j] = (vectors[j] - np.einsum("kp,kp->p", root[j + 1 :, j], vectors[j + 1 :])) / root[j, j]
    return vectors
