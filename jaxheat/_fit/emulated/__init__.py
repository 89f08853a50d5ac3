"""Fits whose solves are dear or whose unknowns are many. All but the last step is done on cheap stand-ins."""
