"""The priors on k."""
