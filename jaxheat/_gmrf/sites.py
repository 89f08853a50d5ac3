"""The paper's prior as NumPyro sites, in each form."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxheat._gmrf import field as fields
from jaxheat._gmrf.admissible_set import Region, flat_walls, region, slacks
from jaxheat._gmrf.distributions import Exponentiated, GivenSigma2, IntegratedGMRF
from jaxheat._gmrf.marginal import marginal
from jaxheat._gmrf.setting import K_SITE, LOG_K_SITE, SIGMA2_RATE, PaperSetting
from jaxheat._gmrf.tabulated import Curve
from jaxheat._runtime.arrays import Array, Values
from jaxheat._runtime.constraints import Walls
from jaxheat._runtime.model_form import Form
from jaxheat._runtime.traces import Layout


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KnotSites:
    gmrf: fields.Field
    integrated_density: Curve
    form: Form = field(metadata={"static": True})

    def __call__(self, values: Values) -> dict[str, Array]:
        prior: dist.Distribution
        if self.form.integrated:
            prior = IntegratedGMRF(self.gmrf, self.integrated_density)
        else:
            prior = GivenSigma2(numpyro.sample("sigma2", dist.Gamma(1.0, SIGMA2_RATE)), self.gmrf)
        if self.form.masked:
            later = numpyro.sample(K_SITE, Exponentiated(prior))
        else:
            later = jnp.exp(numpyro.sample(LOG_K_SITE, prior))
        return {"conductivity": jnp.concatenate([jnp.reshape(values["k"], 1), later])}


def knots(setting: PaperSetting, form: Form) -> KnotSites:
    return KnotSites(fields.field(setting), marginal(setting).log_density, form)


def walls(setting: PaperSetting, layout: Layout) -> Walls:
    """In k, all of Q's walls but H4 are flat."""
    q = region(setting)
    coordinates, (normals, offsets) = layout.unflatten(np.arange(layout.size))[K_SITE], flat_walls(q)
    room = jax.tree_util.Partial(_room_under_h4, q, coordinates)
    return Walls(normals @ np.eye(layout.size)[coordinates], offsets, room)


def _room_under_h4(q: Region, coordinates: np.ndarray, point: jax.Array) -> jax.Array:
    return slacks(q, jnp.log(point[coordinates]) - q.u0)[-1]
