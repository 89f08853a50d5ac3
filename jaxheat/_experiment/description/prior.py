"""The interface of a prior on k. Its implementations are in `jaxheat._experiment.priors`.

A prior needs only a `name` and `sites`. The rest has defaults that are worked out from those sites.
JAX is imported inside the methods that need it, since reading an experiment or a result must not wait for it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from jaxheat._runtime.arrays import Array, Draws, Values
from jaxheat._runtime.errors import Faults
from jaxheat._runtime.model_form import MODE_SEARCH_FORM, Parameterisation
from jaxheat._runtime.quantity import Quantity
from jaxheat._runtime.scalar_priors import ANYWHERE
from jaxheat._runtime.units import ATMOSPHERE

if TYPE_CHECKING:
    from jaxheat._experiment.description.description import Description
    from jaxheat._inference.sampling.problem import Exchange
    from jaxheat._runtime.constraints import SupportConstraints
    from jaxheat._runtime.traces import SiteLayout

DRAWS = 1024  # of a prior, to summarise it
RATIOS = "conductivity_ratio"  # k over its value at the reference temperature, as [entry, temperature]
_INTERVALS = 24  # between the entries, or the least multiple of it that is no fewer than the pieces

Sites = Callable[[Values], dict[str, Array]]


class Entries(NamedTuple):
    """The points at which k is reported. Between them ln k is linear: in time given `times`, and else in pressure."""

    pressures: np.ndarray
    times: np.ndarray | None = None


class Parameter(NamedTuple):
    """One of a prior's own scalar sites, which the summary lists."""

    unit: str
    label: str


class GaussianMixture(NamedTuple):
    """ln k at the entries as centre + z @ shapes, where z is a mixture of zero-mean Gaussians of unit variance."""

    centre: np.ndarray
    shapes: np.ndarray  # [coordinate, entry]
    widths: np.ndarray  # [component, coordinate]
    log_weights: np.ndarray
    caveat: str = ""


class Prior(ABC):
    name: str  # the value of `prior` in a file
    default_pieces: ClassVar[int | None] = None  # None if a file may not state `pieces`
    follows_pressure: ClassVar[bool] = True  # if so, time steps must end at the pressure's corners
    depends_on_geometry: ClassVar[bool] = False  # if so, `design` may not change the ramp, size or inner probe
    is_user_defined: ClassVar[bool] = False  # if so, it has no `scalars`, and may not suit independent proposals
    warns_of_ice: ClassVar[bool] = True
    needs_exact: ClassVar[bool] = False  # it implies `exact = true`
    caveat: ClassVar[str] = ""  # shown with every table of k

    @abstractmethod
    def sites(self, description: "Description", form: Parameterisation) -> Sites:
        """A function that samples its NumPyro sites, and returns k at the entries as {"conductivity": k}.

        It is given the values of `scalars`. As a `jax.tree_util.Partial` of a module's function, it compiles only once.
        """

    def entries(self, description: "Description") -> Entries:
        """Pressures evenly spaced from atmospheric to the highest, or just one if no run is under pressure."""
        if not description.pressurised:
            return one_entry(description)
        count = _INTERVALS * -(-(description.conductivity.pieces or 1) // _INTERVALS) + 1
        return Entries(np.linspace(ATMOSPHERE, description.pressure_range[1], count))

    def scalars(self, description: "Description") -> dict[str, Quantity]:
        """The file's quantities that the model samples for this prior. `k` is k at atmospheric pressure."""
        return {"k": description.conductivity.atmospheric}

    def is_fixed(self, description: "Description") -> bool:
        """Whether this prior leaves nothing about k to infer."""
        return len(description.entries.pressures) == 1 and not description.conductivity.atmospheric.inferred

    def check(self, description: "Description", faults: Faults) -> None:  # noqa: B027
        """Add a fault for each way in which it cannot describe the experiment."""

    # What a result stores.

    def parameters(self) -> dict[str, Parameter]:
        return {}

    def other_sites(self) -> tuple[str, ...]:
        """The names of the sites that are stored in the posterior, and left out of the summary."""
        return ()

    def record(self) -> dict[str, Any] | None:
        """What a result needs to describe this prior, if the experiment file does not say it."""
        return None

    def draws(self, description: "Description") -> Draws:
        """`DRAWS` prior draws of `conductivity` and of the `parameters`, which are the same every time."""
        return self._draw_sites(description, DRAWS)[0]

    # For the solver.

    def corners(self, description: "Description") -> np.ndarray:
        """Times at which k has corners, other than the pressure's."""
        times = description.entries.times
        return np.zeros(0) if times is None else times

    def rough_curves(self, description: "Description") -> list[np.ndarray]:
        """Likely k at the entries that need a finer solver than a constant k does."""
        return []

    # For the kernels.

    def starts(self, description: "Description", count: int, rng: np.random.Generator) -> Draws:
        """Starting points for the search for modes: its sites, unconstrained and about as spread out as the prior."""
        return self._draw_sites(description, count)[1]

    def complete(self, description: "Description", values: Draws, rng: np.random.Generator) -> Draws:
        """`values`, with the sites added that only the model's other forms have."""
        return values

    def exchange(self, description: "Description") -> "Exchange | None":
        """The auxiliary draws that cancel the prior's normalising constant in the exchange algorithm, if any."""
        return None

    def constraint_count(self, description: "Description") -> int:
        """The number of linear constraints that bound the prior's support."""
        return 0

    def support_constraints(self, description: "Description", layout: "SiteLayout") -> "SupportConstraints":
        """The constraints that bound the prior's support in the masked form. Called only if it has any."""
        raise NotImplementedError

    # For `design`.

    def gaussians(self, description: "Description") -> GaussianMixture:
        """The prior as a mixture of Gaussians in ln k. By default it is one, with the covariance of the draws."""
        draws = np.log(self.draws(description)["conductivity"])
        free, centre = np.ptp(draws, axis=0) > 0, draws.mean(axis=0)
        shapes = np.linalg.qr((draws - centre)[:, free], "r") @ np.eye(len(free))[free] / np.sqrt(len(draws))
        caveat = "The prior on k is taken as a Gaussian with the covariance of its draws, so the band is approximate."
        return GaussianMixture(centre, shapes, np.ones((1, len(shapes))), np.zeros(1), caveat)

    # Warnings, as sentences.

    def broken_hypotheses(self, description: "Description") -> Iterator[str]:
        """A warning for each of the prior's hypotheses that the experiment breaks."""
        return iter(())

    def binding_bounds(
        self, description: "Description", posterior: Draws, residuals: Callable[[Draws], np.ndarray]
    ) -> Iterator[str]:
        """A warning for each bound of the prior that holds k back.

        `residuals` gives the readings' residuals as standard normals, [draw, reading].
        """
        return iter(())

    def approximations(self, description: "Description", posterior: Draws, exchanged: bool) -> Iterator[str]:
        """A warning for each way in which the fit fell short of the prior as stated.

        `exchanged` says whether the kernel used `exchange`.
        """
        return iter(())

    def _draw_sites(self, description: "Description", count: int) -> tuple[Draws, Draws]:
        """Draws of the sites, constrained and unconstrained. Those whose k is not finite are left out."""
        from jaxheat._runtime.traces import draw_prior

        drawn = draw_prior(
            partial(_prior_model, self.scalars(description), self.sites(description, MODE_SEARCH_FORM)), 2 * count
        )
        kept = np.resize(np.flatnonzero(np.isfinite(drawn[0]["conductivity"]).all(axis=1)), count)
        values, unconstrained = ({name: draws[kept] for name, draws in sites.items()} for sites in drawn)
        return values, unconstrained


def one_entry(description: "Description") -> Entries:
    """A single entry, at the runs' mean pressure."""
    return Entries(np.array([np.mean([run.pressure.before(run.elapsed).mean() for run in description.runs])]))


def _prior_model(scalars: dict[str, Quantity], sites: Sites) -> None:
    """A NumPyro model of the prior on k, without any readings."""
    import numpyro

    values = {
        name: quantity.value if quantity.prior is None else numpyro.sample(name, quantity.prior.distribution(ANYWHERE))
        for name, quantity in scalars.items()
    }
    numpyro.deterministic("conductivity", sites(values)["conductivity"])
