"""From whitened sensitivities to the spread of ln k, with every nuisance integrated out.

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
    assumed: np.ndarray  # k at those entries
    shapes: np.ndarray  # [coordinate, entry]
    truth: np.ndarray  # the coordinates of the assumed k
    widths: np.ndarray  # [component, coordinate]
    log_weights: np.ndarray
    caveat: str

    @property
    def spread(self) -> np.ndarray:
        return np.linalg.norm(self.shapes, axis=0)


def curve_prior(description: Description) -> CurvePrior:
    pressures, table = description.entries.pressures, description.conductivity.assumed
    assert table is not None
    assumed, (centre, shapes, widths, log_weights, caveat) = (
        np.interp(pressures, *table),
        description.prior.gaussians(description),
    )
    truth = np.linalg.lstsq(shapes.T, np.log(assumed) - centre)[0]
    return CurvePrior(pressures, assumed, shapes, truth, widths, log_weights, caveat)


def reduced(rows: np.ndarray) -> np.ndarray:
    """No more rows than columns, that tell the same."""
    return np.asarray(np.linalg.qr(rows, "r"))


def integrated_out(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Rows that tell as much of the other coordinates, and nothing of those where `columns` is true."""
    order, count = np.argsort(~columns, kind="stable"), int(columns.sum())
    with_priors = np.vstack([rows[:, order], np.eye(count, len(order))])
    return reduced(with_priors)[count:, np.argsort(order)]


class Knowledge(NamedTuple):
    """What some readings tell of k."""

    prior: CurvePrior
    root: np.ndarray  # of the Fisher information on k's coordinates

    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the readings outweigh the prior: by how much, in precision, and the shapes [direction, entry]."""
        _, singular, vectors = np.linalg.svd(self.root, full_matrices=False)
        return singular[singular > 1] ** 2, vectors[singular > 1] @ self.prior.shapes

    def spread(self) -> np.ndarray:
        """The posterior sd of ln k at each entry.

        A fit learns how much k bends. So components are weighed by their expected log evidence at the assumed k.
        """
        prior, unit = self.prior, np.eye(len(self.prior.shapes))
        scaled, truth = self.root * prior.widths[:, None], prior.truth / prior.widths
        factors = reduced(np.concatenate([scaled, np.tile(unit, (len(scaled), 1, 1))], axis=1))
        roots = np.linalg.inv(factors)
        means = truth - np.einsum("cij,ckj,ck->ci", roots, roots, truth)
        surprise = np.sum(truth * means, axis=1) + np.sum(roots**2, axis=(1, 2))
        log_weights = prior.log_weights - np.linalg.slogdet(factors)[1] - surprise / 2
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()
        curves = (means * prior.widths) @ prior.shapes
        within = np.sum((prior.shapes.T @ (prior.widths[..., None] * roots)) ** 2, axis=-1)
        return np.sqrt(weights @ (within + (curves - weights @ curves) ** 2))


def knowledge(prior: CurvePrior, parts: Iterable[np.ndarray]) -> Knowledge:
    rows, count = np.vstack(list(parts)), len(prior.shapes)
    nuisances = np.arange(rows.shape[1]) < rows.shape[1] - count
    return Knowledge(prior, integrated_out(rows, nuisances)[:, -count:])
