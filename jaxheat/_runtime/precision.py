"""The solver needs float64, which JAX leaves off and an import must not turn on."""

import jax


def require_float64(name: str) -> None:
    if not jax.enable_x64.value:
        raise RuntimeError(
            f'{name} needs float64. Call jax.config.update("jax_enable_x64", True) first, '
            "or work inside `with jax.enable_x64(True):`."
        )
