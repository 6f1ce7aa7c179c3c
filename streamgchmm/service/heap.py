"""How our own processes treat their memory."""

import ctypes
import gc
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def collect_seldom() -> None:
    """Closes leave next to no cycles, and at Python's usual pace the search takes 4 to 8% of a run."""
    gc.set_threshold(50_000)


def give_back() -> None:
    """glibc keeps what one thread frees for that thread alone.

    A large state that is read on the event loop and unpacked on another thread would be resident twice.
    """
    if _trim is not None:
        _trim(0)
