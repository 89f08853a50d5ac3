"""Many fits, side by side. Start at `run`."""
