"""A fit's report. Start at `sections`."""
