"""Timers that do not pile up."""

import time
from collections.abc import Callable

StartTimer = Callable[[float], None]


def one_at_a_time(start: StartTimer, clock: Callable[[], float] = time.monotonic) -> StartTimer:
    """Like `start`, which sets a timer of so many seconds, unless a running one ends no later."""
    end = -float("inf")

    def start_if_needed(seconds: float) -> None:
        nonlocal end
        now = clock()
        if not now < end <= now + seconds:
            end = now + seconds
            start(seconds)

    return start_if_needed
