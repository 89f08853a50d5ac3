"""Whether a bound of the paper's admissible set Q is holding k back from where the readings would put it."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.priors.paper_requirements import paper_setting
from jaxheat._gmrf.admissible_set import region, slacks
from jaxheat._runtime.arrays import Draws

_LEAST_PULL = 3.5  # standard deviations; it is high because Q has two bounds per knot, and one more
_LOOSE_SD = 2.0  # sd of ln k about the posterior mean, which keeps knots that the readings miss from running away
_STEP = 1e-3  # of the finite differences, in posterior standard deviations


def binding_bounds(
    description: Description, values: Draws, white_residuals: Callable[[Draws], np.ndarray]
) -> Iterator[str]:
    """One Gauss–Newton step from the posterior mean, without Q, shows how far past each bound the readings pull."""
    quantities, q = description.quantities(), region(paper_setting(description))
    inferred = [name for name, quantity in quantities.items() if quantity.inferred]
    names = [name for name in inferred if name not in description.noise_names]
    k = values["conductivity"].mean(axis=(0, 1))
    centre = np.append(k[1:], [values[name].mean() for name in names])
    widths = np.append(values["conductivity"].std(axis=(0, 1))[1:], [values[name].std() for name in names])
    if not (widths > 0).all():
        return
    points = centre + np.vstack([np.zeros(len(centre)), _STEP * np.diag(widths)])
    knots = np.column_stack([np.full(len(points), k[0]), points[:, : q.pieces]])
    moved = {name: np.full(len(points), values[name].mean()) for name in inferred}
    moved |= dict(zip(names, points[:, q.pieces :].T, strict=True)) | {"conductivity": knots}
    residuals, slack = white_residuals(moved), slacks(q, np.log(knots[:, 1:]) - q.u0, np)
    jacobian = (residuals[1:] - residuals[0]) / _STEP
    gradients = (slack[1:] - slack[0]) / _STEP

    # A stated quantity keeps its prior. An unknown one gets a loose prior about its posterior mean, as k does.
    means = np.append(
        k[1:],
        [centre[q.pieces + i] if quantities[name].unknown else quantities[name].value for i, name in enumerate(names)],
    )
    sds = np.append(
        _LOOSE_SD * k[1:], [quantities[name].sd or 10 * widths[q.pieces + i] for i, name in enumerate(names)]
    )
    covariance = np.linalg.inv(jacobian @ jacobian.T + np.diag((widths / sds) ** 2))
    step = covariance @ ((means - centre) * widths / sds**2 - jacobian @ residuals[0])
    beyond = -(slack[0] + step @ gradients) / np.sqrt(np.sum(gradients * (covariance @ gradients), axis=0))
    bounds = ("k may not fall below `atmospheric`", "H5 limits how fast k may rise", "H4 limits k's mean over the run")
    for bound, pulls in zip(bounds, np.split(beyond, [q.pieces, 2 * q.pieces]), strict=True):
        if pulls.max() > _LEAST_PULL:
            yield (
                f"The paper's prior is holding k back: {bound}, and the readings pull {pulls.max():.0f} standard "
                'deviations beyond that. k is biased towards the bound. Use prior = "smooth", which has no such bounds.'
            )
