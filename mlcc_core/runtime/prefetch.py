"""Reading from the disk while the processor computes."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def each_read(read: Callable[[Item], Value], items: Iterable[Item], ahead: bool) -> Iterator[Value]:
    """As `map`. With `ahead`, another thread makes each value while the caller works on the one before."""
    if not ahead:
        yield from map(read, items)
        return
    with ThreadPoolExecutor(1) as pool:
        pending = []
        for item in items:
            pending.append(pool.submit(read, item))
            if len(pending) == 2:
                yield pending.pop(0).result()
        if pending:
            yield pending.pop().result()
