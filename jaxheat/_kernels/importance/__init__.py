"""The default kernel: independent proposals, solved in batches. Start at `kernel`."""
