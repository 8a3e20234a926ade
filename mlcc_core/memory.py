"""The memory budget: a promise, in bytes, about the resident size of the whole process."""

import ctypes
import math
import sys

import psutil

from mlcc_core.errors import InputError

MB = 10**6


def resident() -> int:
    """The bytes that this process holds, once the allocator has given back what was freed."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
    return psutil.Process().memory_info().rss


def spare(budget: int, needed: int, step: str) -> int:
    """The bytes left in `budget` once `step` has the `needed` bytes that it cannot do without."""
    total = resident() + needed
    if total > budget:
        raise InputError(
            f"{step} needs at least {math.ceil(total / MB)} MB of memory, but the budget is "
            f"{budget // MB} MB. Raise --memory (mem_mb in the workflow), or make the calculation smaller."
        )
    return budget - total
