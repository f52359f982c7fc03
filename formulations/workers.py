"""Work in Python that is shared among this process and a few others, since threads would wait for each other."""

from __future__ import annotations

import contextlib
import importlib
import itertools
import logging
import math
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from ocp import budget
from ocp.errors import SolveError, TwinshotError

Item = TypeVar("Item")
Result = TypeVar("Result")


# A direct solve's memory would look like a leak to loky, which would then start the worker again.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e12"}


def _new_pool(count: int) -> Any:
    from loky import ProcessPoolExecutor

    def start(parent: int) -> None:
        """Make a worker ignore Ctrl-C, log nothing, and exit when its parent does.

        Nested so that it travels by value: a worker knows our private names only once it has imported `twinshot`.
        """
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        importlib.import_module("twinshot")
        logging.getLogger("twinshot").disabled = logging.getLogger("twinshot.progress").disabled = True

        def watch() -> None:
            while os.getppid() == parent:
                time.sleep(0.2)
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()

    return ProcessPoolExecutor(count, initializer=start, initargs=(os.getpid(),), env=_ENVIRONMENT)


class Workers(contextlib.AbstractContextManager["Workers"]):
    """`count` includes this process. The others start when they are first needed."""

    def __init__(self, count: int) -> None:
        self.count = 1 if multiprocessing.current_process().daemon else count  # which may start no others
        self._pool: Any = None

    def __exit__(self, *error: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[tuple[Item, Result]]:
        """Yields (item, result) as each is done."""
        waiting = deque(items)
        done: queue.SimpleQueue[tuple[Item, Any]] = queue.SimpleQueue()
        left, spent = len(waiting), budget.current()

        def taken() -> Iterator[Item]:
            with contextlib.suppress(IndexError):
                while True:
                    yield waiting.popleft()

        def feed() -> None:
            for item in taken():
                try:
                    future = self._pool.submit(_within, spent.seconds_left, spent.time_limit_s, work, item)
                    future.exception()  # waits
                except RuntimeError as error:  # the pool is broken, or shut down
                    future = error
                done.put((item, future))

        if left > 1 and self.count > 1 and self._pool is None:
            self._pool = _new_pool(self.count - 1)
        for _ in range(min(self.count, left) - 1):
            threading.Thread(target=feed, daemon=True).start()
        try:
            for _ in range(left):
                if done.empty() and (own := list(itertools.islice(taken(), 1))):
                    yield own[0], work(own[0])
                else:
                    item, future = done.get()
                    yield item, _result(future)
        finally:
            waiting.clear()

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """The results, in the items' order."""
        found = {number: result for (number, _), result in self.each(lambda pair: work(pair[1]), enumerate(items))}
        return [found[number] for number in range(len(found))]


_spare: ContextVar[tuple[Any, ThreadPoolExecutor] | None] = ContextVar("spare", default=None)


@contextlib.contextmanager
def spare_worker(load: Callable[[], object]) -> Iterator[None]:
    """Start a process for `begun_ahead` to use within the block, if there is a core for it. It first calls `load`."""
    if (pool := _spare_pool(load)) is None:
        yield
        return
    waiting = ThreadPoolExecutor(1)  # work waits here, where it can be taken back, and not in the pool's own queue
    token = _spare.set((pool, waiting))
    try:
        yield
    finally:
        _spare.reset(token)
        waiting.shutdown(wait=False, cancel_futures=True)
        pool.shutdown(kill_workers=True)


def _spare_pool(load: Callable[[], object]) -> Any:
    from loky import cpu_count

    if cpu_count() < 2 or multiprocessing.parent_process() or threading.current_thread() is not threading.main_thread():
        return None
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # which the worker inherits, to cover its start
    try:
        (pool := _new_pool(1)).submit(load)
    except (OSError, NotImplementedError):  # the system allows no more processes, or has no semaphores
        return None
    finally:
        signal.signal(signal.SIGINT, handler)
    return pool


def begun_ahead(name: str, solve: Callable[[], Result], most_work: float = math.inf) -> Callable[[], Result]:
    """A call that has the result, the error and the counted work of `solve`, which a spare worker may begin at once.

    The worker stops after `most_work`. If that limit or the caller's own was reached, the call solves afresh.
    """
    if (spare := _spare.get()) is None:
        return solve
    (pool, waiting), spent = spare, budget.current()
    counted = partial(_counted, solve)
    future = waiting.submit(
        lambda: pool.submit(_within, spent.seconds_left, spent.time_limit_s, counted, most_work).result()
    )

    def finished() -> Result:
        spent.doing.append(name)
        try:
            is_done = not future.cancel() and future.exception() is None  # waits; a lost worker only costs time
        finally:
            spent.doing.pop()
        if not is_done:
            return solve()
        outcome, work = future.result()
        if work >= min(most_work, spent.most_work - spent.work_done):
            return solve()
        spent.work_done += work
        if isinstance(outcome, SolveError):
            raise outcome
        return outcome

    return finished


def _counted(solve: Callable[[], Result], most_work: float) -> tuple[Result | SolveError, float]:
    spent = budget.current()
    with spent.capped(most_work):
        try:
            return solve(), spent.work_done
        except SolveError as error:
            return error, spent.work_done


def _within(seconds_left: float, time_limit_s: float, work: Callable[[Item], Result], item: Item) -> Result:
    """Run `work` under what is left of the parent's time limit."""
    with budget.budget(is_quiet=True) as own:
        if math.isfinite(time_limit_s):
            own.resume(time_limit_s, seconds_left)
        return work(item)


def _result(future: Any) -> Any:
    try:
        if isinstance(future, Exception):
            raise future
        return future.result()
    except TwinshotError:
        raise
    except RuntimeError as error:
        raise SolveError(
            f"A worker process was lost ({type(error).__name__}), perhaps for lack of memory. Run it again, with "
            "fewer threads."
        ) from None
