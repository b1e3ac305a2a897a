"""Has glibc give back the memory that a start or a reload has needed only for a moment."""

import ctypes
import sys

_M_ARENA_MAX = -8  # from malloc.h


def share_one_heap() -> None:
    """Call it before any thread starts. Each would get a heap of its own, whose end is never given back."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)


def give_back_freed_memory() -> None:
    """glibc keeps it for itself, unless it is asked."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
