"""Work that is shared among threads for the length of one call."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Part = TypeVar("_Part")


def share(work: Callable[[int, _Part], None], parts: Iterable[_Part], threads: int) -> None:
    """work(thread, part) for every part. The caller is thread 0, and each takes the next when free.

    After an error or an interrupt no part is begun, and those that are running are waited for.
    """
    waiting = deque(parts)

    def take_parts(thread: int) -> None:
        try:
            while True:
                try:
                    part = waiting.popleft()
                except IndexError:
                    return
                work(thread, part)
        finally:
            waiting.clear()

    if (helpers := min(threads, len(waiting)) - 1) < 1:
        return take_parts(0)
    with ThreadPoolExecutor(helpers, thread_name_prefix="fadeforge") as pool:
        jobs = [pool.submit(take_parts, 1 + helper) for helper in range(helpers)]
        take_parts(0)
    for job in jobs:
        job.result()
