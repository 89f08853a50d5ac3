"""Compression heating, for a sample or a wall. It is plain arithmetic, so NumPy and JAX share it."""

from jaxheat._runtime.arrays import Number, Values


def heating_terms(properties: Values, heat_capacity: Number) -> tuple[Number, Number]:
    """a and b of dT/dP = a + b T, with no heat exchanged. `properties` are by key, and `heat_capacity` is ρCp."""
    return properties.get("compression_heating", 0.0), properties.get("expansion", 0.0) / heat_capacity
