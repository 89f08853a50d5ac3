"""From a model to draws: Gauss–Newton and Laplace, the default sampler, the t-walk with exchange, and NUTS."""
