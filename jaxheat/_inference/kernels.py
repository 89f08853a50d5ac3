"""The samplers by name. `sampling.driver` runs one until it converges."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxheat._inference.sampling.kernel import Kernel

# By where each is defined, so that listing them does not load JAX. The first is the default.
KERNELS = {
    "auto": "_inference.ridge.kernel:RidgeKernel",
    "twalk": "_inference.twalk.kernel:TWalkKernel",
    "nuts": "_inference.nuts:Nuts",
}


def kernel_named(name: str) -> "Kernel":
    return resolve_name(f"jaxheat.{KERNELS[name]}")()
