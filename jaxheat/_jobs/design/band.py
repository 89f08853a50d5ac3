"""From whitened sensitivities to the posterior sd of ln k, with every nuisance integrated out.

Sensitivities are [reading, coordinate], with the nuisances first and k's last, each in units of its prior sd.
They are reduced by QR and never squared, since a long log outweighs the prior by many orders of magnitude.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxheat._experiment.description.description import Description


class CurvePrior(NamedTuple):
    """The prior of ln k, as a mixture of Gaussians in coordinates of unit variance."""

    pressures: np.ndarray
    assumed: np.ndarray  # k at those pressures
    shapes: np.ndarray  # [coordinate, entry]: the change in ln k per unit of each coordinate
    truth: np.ndarray  # the coordinates of the assumed k
    widths: np.ndarray  # [component, coordinate]: each Gaussian's sds
    log_weights: np.ndarray
    caveat: str  # a sentence on how this approximates the real prior, or empty

    @property
    def log_sd(self) -> np.ndarray:
        """The prior sd of ln k at each entry."""
        return np.linalg.norm(self.shapes, axis=0)


def curve_prior(description: Description) -> CurvePrior:
    pressures, table = description.entries.pressures, description.conductivity.assumed
    assert table is not None
    assumed = np.interp(pressures, *table)
    centre, shapes, widths, log_weights, caveat = description.prior.gaussians(description)
    truth = np.linalg.lstsq(shapes.T, np.log(assumed) - centre)[0]
    return CurvePrior(pressures, assumed, shapes, truth, widths, log_weights, caveat)


def qr_reduced(rows: np.ndarray) -> np.ndarray:
    """R of rows = Q R. It has the same information, Rᵀ R = rowsᵀ rows, in no more rows than columns."""
    return np.asarray(np.linalg.qr(rows, "r"))


def integrated_out(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A square root of the Schur complement that integrates out the coordinates where `columns` is true.

    Each has a standard normal prior. The result keeps their columns, as zeros.
    """
    order, count = np.argsort(~columns, kind="stable"), int(columns.sum())
    with_priors = np.vstack([rows[:, order], np.eye(count, len(order))])
    return qr_reduced(with_priors)[count:, np.argsort(order)]


class LinearPosterior(NamedTuple):
    """The posterior of ln k under the linearised model."""

    prior: CurvePrior
    root: np.ndarray  # rootᵀ root is the Fisher information on k's coordinates

    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """The Fisher information's eigenvalues above 1, and their eigenvectors as shapes of ln k [direction, entry]."""
        _, singular, vectors = np.linalg.svd(self.root, full_matrices=False)
        return singular[singular > 1] ** 2, vectors[singular > 1] @ self.prior.shapes

    def log_sd(self) -> np.ndarray:
        """The posterior sd of ln k at each entry: √(Σ w (variance + (mean − Σ w mean)²)) over the prior's components.

        A fit learns how much k bends, so each w is set by that component's expected log evidence at the assumed k.
        """
        prior, identity = self.prior, np.eye(len(self.prior.shapes))
        scaled, truth = self.root * prior.widths[:, None], prior.truth / prior.widths
        factors = qr_reduced(np.concatenate([scaled, np.tile(identity, (len(scaled), 1, 1))], axis=1))
        roots = np.linalg.inv(factors)
        means = truth - np.einsum("cij,ckj,ck->ci", roots, roots, truth)
        expected_misfit = np.sum(truth * means, axis=1) + np.sum(roots**2, axis=(1, 2))
        log_weights = prior.log_weights - np.linalg.slogdet(factors)[1] - expected_misfit / 2
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        curves = (means * prior.widths) @ prior.shapes
        within = np.sum((prior.shapes.T @ (prior.widths[..., None] * roots)) ** 2, axis=-1)
        return np.sqrt(weights @ (within + (curves - weights @ curves) ** 2))


def posterior_of(prior: CurvePrior, run_rows: Iterable[np.ndarray]) -> LinearPosterior:
    """The posterior from the whitened sensitivities of some runs."""
    rows, count = np.vstack(list(run_rows)), len(prior.shapes)
    nuisances = np.arange(rows.shape[1]) < rows.shape[1] - count
    return LinearPosterior(prior, integrated_out(rows, nuisances)[:, -count:])
