"""An experiment's posterior in batches, its best fit, and the default sampler."""
