"""Rival descriptions of an experiment, compared with the user's by their evidence. Start at `run.py`."""
