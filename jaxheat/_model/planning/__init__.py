"""What planned runs would tell of k, from the model linearised at the assumed k."""
