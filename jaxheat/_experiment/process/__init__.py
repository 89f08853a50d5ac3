"""A process to predict, and what it takes from a fit."""
