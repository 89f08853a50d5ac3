"""The solver as a function, for users' own models."""

from collections.abc import Mapping
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from jaxheat._experiment.description.description import Description
from jaxheat._experiment.experiment import Experiment, describe, describe_as_typed
from jaxheat._jobs.simulate.simulate import require_values, run_numbered
from jaxheat._model.discretise import needed_sizes
from jaxheat._model.material import material
from jaxheat._model.numpyro_model import observe, predict
from jaxheat._model.resolution import choose_resolution, resolved_range, typical_scenarios
from jaxheat._runtime.errors import InputError, did_you_mean
from jaxheat._runtime.precision import require_float64

_predict = jax.jit(predict)
_ALMOST_ZERO = 1e-30  # switches off an effect whose size must be positive, such as a lag


def forward(experiment: Experiment, *, run: int = 1) -> "Forward":
    """The map from k, and any other unknown, to what the run's probes read without noise.

    It returns a function `f(k, values=None)`, which gives T[time, sensor] in kelvin from t = 0.

    - `k` is in W/(m K) at `f.pressures`, in Pa. The rows are at `f.times`, in s, and the columns are `f.sensors`.
    - `values` maps any name in a summary's `parameters` to a value in SI units. A quantity that it leaves out has its
      central value, so one that is "unknown" must be in it. An ordinary tolerance that it leaves out adds nothing.

    `f` takes `jit`, `vmap` and `grad` in both arguments, and can be built inside `jit`. It needs float64.
    Automatic resolution suits k from 0.1 to 3 W/(m K), and within a factor of 2 of a stated k. Beyond that, the
    temperatures are NaN once their error would pass 0.1 % of their span, and for any k that is not positive.
    """
    require_float64("jaxheat.forward")
    with jax.core.eval_context():  # choosing the resolution needs real solves, also under a user's trace
        return Forward(describe_as_typed(experiment), run, describe(experiment))


class Forward:
    """`f(k, values=None)` is T[time, sensor] in kelvin. See `jaxheat.forward`."""

    def __init__(self, description: Description, number: int, fitted: Description) -> None:
        """Prepare the solver for run `number`. `fitted` is `description` with its ordinary tolerances."""
        run = run_numbered(description, number)
        self._description, self._run = description, run
        self._fitted, self._number = fitted, number
        self.pressures: np.ndarray = description.entries.pressures.copy()
        self.times: np.ndarray = run.times.copy()
        self.sensors = tuple(description.sensors[column].name for column in run.positions)
        resolution = choose_resolution(description, run, typical_scenarios(description, run)).resolution
        observed = observe(description, run, resolution, needed_sizes(description, run, resolution), number)
        self._inputs = ((observed,), material(description))
        self._resolved_range = resolved_range(description, run, resolution)

    def __call__(
        self, conductivity: jax.typing.ArrayLike, values: Mapping[str, jax.typing.ArrayLike] | None = None
    ) -> jax.Array:
        require_float64("jaxheat.forward")
        if any(self._needs_tolerances(name) for name in values or ()):
            return self._with_tolerances(conductivity, self._neutral_values() | dict(values or {}))
        k = jnp.atleast_1d(jnp.asarray(conductivity, dtype=float))
        given = self._checked(values or {})
        if k.shape != self.pressures.shape:
            raise ValueError(
                f"This experiment has k at {len(self.pressures)} entries, but got shape {k.shape}. For many, use vmap."
            )
        quantities = self._description.quantities()
        lowest, highest = self._resolved_range
        is_valid = [((k >= lowest) & (k <= highest)).all()]
        is_valid += [value >= 0 for name, value in given.items() if quantities[name].is_positive]
        solved = _predict(*self._inputs, self._description.central_values() | given, k)[0][: len(self.times)]
        return jnp.where(jnp.array(is_valid).all(), 1.0, jnp.nan) * solved  # as a factor, NaN reaches the gradient too

    def _needs_tolerances(self, name: str) -> bool:
        """Whether the quantity `name` is inferred only because of an ordinary tolerance."""
        typed, fitted = (description.quantities().get(name) for description in (self._description, self._fitted))
        return bool(fitted and fitted.inferred and not (typed and typed.inferred))

    @cached_property
    def _with_tolerances(self) -> "Forward":
        with jax.core.eval_context():
            return Forward(self._fitted, self._number, self._fitted)

    def _neutral_values(self) -> dict[str, jax.typing.ArrayLike]:
        """The values that switch off the effects which only the tolerances add, such as a lag."""
        added = (
            quantity for quantity in self._fitted.quantities().values() if quantity.ordinary and quantity.defaulted
        )
        return {quantity.name: _ALMOST_ZERO for quantity in added if not quantity.unknown}

    def _checked(self, values: Mapping[str, jax.typing.ArrayLike]) -> dict[str, jax.Array]:
        description = self._description
        inferred = [name for name, quantity in description.quantities().items() if quantity.inferred]
        for name, value in values.items():
            if name in description.quantities() and name not in inferred:
                raise InputError(f'values: "{name}" is exact in this experiment. To vary it, give it a ± there.')
            if name not in (*inferred, *description.prior.parameters()):
                known = did_you_mean(str(name), inferred) if inferred else "Every quantity is exact."
                raise InputError(f'values: this experiment has no unknown called "{name}". {known}')
            if np.ndim(value):
                raise ValueError(f'values: "{name}" must be one number, but has shape {np.shape(value)}. Use vmap.')
        require_values(description, self._run, (), values)
        return {name: jnp.asarray(values[name], dtype=float) for name in inferred if name in values}
