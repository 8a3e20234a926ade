"""Work shared among threads, with a result that does not depend on their number."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from pyscf import lib
from threadpoolctl import ThreadpoolController


def in_parallel(task: Callable[[Any], None], items: Iterable[Any], threads: int) -> None:
    if threads == 1:
        for item in items:
            task(item)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(task, items))


def each_on_one_thread(work: Callable[[Any], Any], items: Iterable, threads: int) -> Iterator:
    """The results of `work`, in order. Their bits do not depend on `threads`, as a threaded BLAS's would."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        if threads == 1:
            yield from map(work, items)
            return
        with ThreadPoolExecutor(threads, initializer=lib.num_threads, initargs=(1,)) as pool:
            yield from pool.map(work, items)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
