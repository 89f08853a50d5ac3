"""Fitting: from an experiment to k. Start at `run`."""
