"""The `constant` prior: one k at every pressure."""

import numpy as np

from jaxheat._experiment.description.description import Description, Prior, one_entry
from jaxheat._experiment.description.prior import DRAWS, Entries, GaussianMixture, Sites
from jaxheat._runtime.arrays import Array, Draws, Values
from jaxheat._runtime.model_form import Parameterisation


class Constant(Prior):
    name = "constant"
    follows_pressure = False

    def entries(self, description: Description) -> Entries:
        return one_entry(description)

    def sites(self, description: Description, form: Parameterisation) -> Sites:
        from jax.tree_util import Partial

        return Partial(_constant_k)

    def draws(self, description: Description) -> Draws:
        k, scores = description.conductivity.atmospheric, np.random.default_rng(0).standard_normal((DRAWS, 1))
        return {"conductivity": np.full_like(scores, k.value) if k.prior is None else k.prior.quantile(scores)}

    def starts(self, description: Description, count: int, rng: np.random.Generator) -> Draws:
        return {}

    def gaussians(self, description: Description) -> GaussianMixture:
        k, entry_count = description.conductivity.atmospheric, len(description.entries.pressures)
        median = k.value if k.prior is None else k.prior.quantile(np.zeros(()))
        shapes = np.full((int(k.inferred), entry_count), k.scale)
        return GaussianMixture(np.full(entry_count, np.log(median)), shapes, np.ones((1, len(shapes))), np.zeros(1))


def _constant_k(values: Values) -> dict[str, Array]:
    import jax.numpy as jnp

    return {"conductivity": jnp.reshape(values["k"], 1)}
