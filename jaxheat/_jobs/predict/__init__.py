"""Running a fit through another process. Start at `run`."""
