"""Any NumPyro model → draws. `KERNELS` names the kernels, and `driver` runs one until it converges."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxheat._kernels.kernel import Kernel

# By where each is defined, so that listing them does not load JAX. The first is the default.
KERNELS = {
    "auto": "_infer.ridge.kernel:RidgeKernel",
    "twalk": "_kernels.twalk.kernel:TWalkKernel",
    "nuts": "_kernels.nuts:Nuts",
}


def kernel_named(name: str) -> "Kernel":
    return resolve_name(f"jaxheat.{KERNELS[name]}")()
