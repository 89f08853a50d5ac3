"""The jobs that users ask for: fit, simulate and the gradient check."""
