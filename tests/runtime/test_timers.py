import heapq

from mlcc_core.runtime.timers import one_at_a_time


def wakings(events, until, seconds=lambda now: 1.0):
    """The times at which a loop wakes that sets a timer each time, and is also woken at `events`."""
    queue, times = sorted(events), []
    start = one_at_a_time(lambda delay: heapq.heappush(queue, times[-1] + delay), lambda: times[-1])
    while queue and queue[0] <= until:
        times.append(heapq.heappop(queue))
        start(seconds(times[-1]))
    return times


def test_events_add_no_lasting_timers_and_the_loop_still_wakes_in_time():
    assert wakings([0, 0.25, 0.5, 1.5, 1.75], until=4) == [0, 0.25, 0.5, 1, 1.5, 1.75, 2, 3, 4]


def test_a_long_timer_does_not_delay_a_short_one():
    assert wakings([0, 1], until=3, seconds=lambda now: 1 if now else 10) == [0, 1, 2, 3]
