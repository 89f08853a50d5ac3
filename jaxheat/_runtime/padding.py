"""Array sizes that similar experiments share, so that they share compiled code too."""


def padded_size(size: int) -> int:
    """Round `size` up to the next of 1, 2, 3, 4, 6, 8, 12, 16, 24, ..., which adds at most a half."""
    unit = 1 << max(size.bit_length() - 2, 0)
    return -(-size // unit) * unit
