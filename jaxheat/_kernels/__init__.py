"""Samplers for any NumPyro model."""
