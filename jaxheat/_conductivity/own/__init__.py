"""A prior on k that a user passes to `fit` as a function."""
