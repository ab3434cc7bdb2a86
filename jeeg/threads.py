"""Host work, shared out among the cores."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_THREADS = 8
_sharing = threading.Lock()


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """`map` for a function that spends its time in NumPy or SciPy, which release the GIL.

    BLAS gets one thread meanwhile: on matrices of EEG's size its own only wait for each other. That limit is the
    whole process's, so one call at a time shares its work out, and any other takes its items in turn.
    """
    items = list(items)
    count = min(cores(), len(items), _MOST_THREADS)
    if count < 2 or not _sharing.acquire(blocking=False):
        yield from map(function, items)
        return
    try:
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(count) as pool:
            yield from pool.map(function, items)
    finally:
        _sharing.release()
