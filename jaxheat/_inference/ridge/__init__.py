"""The default sampler: proposals that follow the posterior's ridge, with exact weights. Start at `kernel`."""
