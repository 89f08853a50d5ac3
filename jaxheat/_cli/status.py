"""Exit statuses. Of the first four, a higher one is worse."""

DONE, CHECK_FAILED, BAD_INPUT, OUR_FAULT, INTERRUPTED = 0, 1, 2, 70, 130
