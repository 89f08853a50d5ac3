"""Array sizes that similar experiments share, so that they share compiled code too."""


def bucket(size: int) -> int:
    """`size` rounded up by at most a half."""
    unit = 1 << max(size.bit_length() - 2, 0)
    return -(-size // unit) * unit
