"""A file for each warning: its test, its severity and its wording."""
