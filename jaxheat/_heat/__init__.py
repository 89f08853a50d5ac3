"""Arrays to temperatures, written for one sample."""
