"""Draws of a fit's scalar unknowns from the priors that it sampled under."""

from collections.abc import Collection

import numpy as np
from scipy import special

from jaxheat._description.description import Description
from jaxheat._description.long_logs import with_sampled_priors
from jaxheat._experiment.priors import SIGMA2_RATE


def prior_parameters(description: Description, names: Collection[str], count: int, seed: int) -> dict[str, np.ndarray]:
    rng, values = np.random.default_rng(seed), dict[str, np.ndarray]()
    for name, each in with_sampled_priors(description).quantities().items():  # sizes come before positions
        if not each.inferred:
            values[name] = np.full(count, each.value)
        elif each.family in ("normal", "lognormal"):
            normal = rng.normal(each.loc, each.scale, count)
            values[name] = normal if each.family == "normal" else each.least + np.exp(normal)
        else:
            surface = np.min([values[size] * half for size, half in description.sizes_around(name)], axis=0)
            if each.family == "uniform":
                values[name] = rng.uniform(0, surface)
            else:
                ends = (special.ndtr((end - each.loc) / each.scale) for end in (0, surface))
                values[name] = (each.loc + each.scale * special.ndtri(rng.uniform(*ends))).clip(0, surface)
    values["sigma2"] = rng.exponential(1 / SIGMA2_RATE, count)
    return {name: values[name] for name in names if name in values}
