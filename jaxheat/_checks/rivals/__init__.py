"""Rival descriptions of an experiment, weighed on its own readings. `run.py` reads from the top down."""
