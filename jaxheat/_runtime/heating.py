"""Compression heating, for a sample or a wall. It is plain arithmetic, so NumPy and JAX share it."""

from jaxheat._runtime.arrays import Number, Values


def heating_terms(properties: Values, heat_capacity: Number) -> tuple[Number, Number]:
    """dT/dP = a + b T under adiabatic compression. Returns a, and b = α / (ρ Cp); `heat_capacity` is ρ Cp."""
    return properties.get("compression_heating", 0.0), properties.get("expansion", 0.0) / heat_capacity
