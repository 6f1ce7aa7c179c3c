"""Returns freed memory to the system.

glibc keeps what one thread frees for that thread alone. A large state that is read on the event loop
and unpacked on another thread would otherwise be resident twice.
"""

import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def give_back() -> None:
    if _trim is not None:
        _trim(0)
