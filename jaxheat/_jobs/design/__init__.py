"""What a planned experiment would tell of k. Start at `run`."""
