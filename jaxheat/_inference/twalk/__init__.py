"""The t-walk. `kernel` is the one that a fit uses, and `public` the one for users' own models."""
