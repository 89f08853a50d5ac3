"""Running any kernel on any NumPyro model until it converges."""
