"""Each command's job, whole: its run, its result, its text and its report."""
