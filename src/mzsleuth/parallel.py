"""Threads for kernels that release the GIL, and the progress callback."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from mzsleuth.errors import InputError

Progress = Callable[[str, int, int | None], None]
"""Called with the stage's name, the steps done, and the steps in all (None when unknown)."""

T = TypeVar("T")
R = TypeVar("R")


def no_progress(stage: str, done: int, total: int | None) -> None:
    """The callback of a caller who gave none."""


def thread_count() -> int:
    """The cores this process may use, or `MZSLEUTH_THREADS` when that is set."""
    text = os.environ.get("MZSLEUTH_THREADS", "").strip()
    if text:
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"MZSLEUTH_THREADS must be a whole number of at least 1; got {text!r}")
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Yield `function(item)` in order, reading only a few items ahead so that streams stay streams."""
    threads = thread_count()
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[R]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) >= 4 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
