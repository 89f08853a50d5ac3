"""An experiment as a NumPyro model: the only statement of the posterior."""
