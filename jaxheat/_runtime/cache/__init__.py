"""The per-user cache of compiled programs and tables. It saves time, and never changes a result or fails a run."""
