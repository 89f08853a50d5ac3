"""A spec and its logs together: the experiment that users hold, and that a result stores."""
