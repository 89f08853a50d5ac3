"""Handing freed memory back to the system."""

import ctypes
import platform


def release_freed_memory() -> None:
    """Call glibc's `malloc_trim`. It otherwise keeps what the compiler has freed, up to half of a fit's memory."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL("libc.so.6").malloc_trim(0)
