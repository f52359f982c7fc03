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
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextvars import Context, ContextVar
from functools import partial
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from ocp import budget
from ocp.errors import SolveError, TwinshotError

Item = TypeVar("Item")
Result = TypeVar("Result")


# A direct solve's memory would look like a leak to loky, which would then start the worker again.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e12"}


def _initializer() -> Callable[[], None]:
    parent = os.getpid()

    def start() -> None:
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

    return start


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
            from loky import ProcessPoolExecutor

            self._pool = ProcessPoolExecutor(self.count - 1, initializer=_initializer(), env=_ENVIRONMENT)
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


_forked: ContextVar[list[BaseProcess] | None] = ContextVar("forked", default=None)


@contextlib.contextmanager
def forking() -> Iterator[None]:
    """Let `begun_ahead` fork this process within the block, on Linux and if there is a second core.

    A worker that is started in any other way takes as long to load the solvers as they take to run.
    """
    from formulations.machine_code.jit import cores

    may_fork = sys.platform == "linux" and cores() > 1 and not multiprocessing.parent_process()
    token = _forked.set([] if may_fork and threading.current_thread() is threading.main_thread() else None)
    try:
        yield
    finally:
        for child in _forked.get() or ():
            child.kill()
            child.join()
        _forked.reset(token)


def begun_ahead(name: str, solve: Callable[[], Result], most_work: float = math.inf) -> Callable[[], Result]:
    """A call that has the result, the error and the counted work of `solve`, which another process may begin at once.

    That process stops after `most_work`. If that limit or the caller's own was reached, the call solves afresh.
    """
    if (children := _forked.get()) is None:
        return solve
    spent, start = budget.current(), _initializer()
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def answer() -> None:
        start()
        with contextlib.suppress(Exception):  # the caller then meets the same error itself
            counted = partial(_counted, solve)
            sender.send(Context().run(_within, spent.seconds_left, spent.time_limit_s, counted, most_work))

    child = multiprocessing.get_context("fork").Process(target=answer, daemon=True)
    with sender:
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # until the child ignores it
        try:
            child.start()
            children.append(child)
        except OSError:  # the system allows no more processes
            return solve
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    def finished() -> Result:
        spent.doing.append(name)
        try:
            outcome, work = receiver.recv()
        except (EOFError, OSError):  # a lost process only costs time
            work = math.inf
        finally:
            spent.doing.pop()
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
