"""The paper's prior as NumPyro sample sites: with σ2 sampled or integrated out, and with k masked or transformed."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxheat._gmrf import tables as fields
from jaxheat._gmrf.admissible_set import AdmissibleSet, linear_constraints, region, slacks
from jaxheat._gmrf.distributions import Exponentiated, GivenSigma2, IntegratedGMRF
from jaxheat._gmrf.hermite import HermiteTable
from jaxheat._gmrf.marginal import marginal
from jaxheat._gmrf.setting import K_SITE, LOG_K_SITE, Hyperprior, PaperSetting
from jaxheat._runtime.arrays import Array, Values
from jaxheat._runtime.constraints import SupportConstraints
from jaxheat._runtime.model_form import Parameterisation
from jaxheat._runtime.traces import SiteLayout


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GMRFSites:
    """Samples k at knots 1 to n, and puts the known k at t = 0 before them."""

    gmrf: fields.GMRFTables
    integrated_density: HermiteTable
    hyperprior: Hyperprior
    small_sigma2: float
    form: Parameterisation = field(metadata={"static": True})

    def __call__(self, values: Values) -> dict[str, Array]:
        prior: dist.Distribution
        if self.form.integrated:
            prior = IntegratedGMRF(
                self.gmrf, self.integrated_density, self.hyperprior, self.small_sigma2, self.form.masked
            )
        else:
            sigma2 = numpyro.sample("sigma2", dist.Gamma(self.hyperprior.shape, 1 / self.hyperprior.scale))
            prior = GivenSigma2(sigma2, self.gmrf, self.form.masked)
        if self.form.exponentiated:
            at_later_knots = numpyro.sample(K_SITE, Exponentiated(prior))
        else:
            at_later_knots = jnp.exp(numpyro.sample(LOG_K_SITE, prior))
        return {"conductivity": jnp.concatenate([jnp.reshape(values["k"], 1), at_later_knots])}


def gmrf_sites(setting: PaperSetting, form: Parameterisation) -> GMRFSites:
    hyperprior = setting.hyperprior
    return GMRFSites(fields.field(setting), marginal(setting).log_density, hyperprior, hyperprior.small, form)


def walls(setting: PaperSetting, layout: SiteLayout) -> SupportConstraints:
    """Q as constraints on a sampler's flat vector, which holds k. All but H4 are linear."""
    q = region(setting)
    coordinates = layout.unflatten(np.arange(layout.size))[K_SITE]
    normals, offsets = linear_constraints(q)
    h4_slack = jax.tree_util.Partial(_h4_slack, q, coordinates)
    return SupportConstraints(normals @ np.eye(layout.size)[coordinates], offsets, h4_slack)


def _h4_slack(q: AdmissibleSet, coordinates: np.ndarray, point: jax.Array) -> jax.Array:
    return slacks(q, jnp.log(point[coordinates]) - q.u0)[-1]
