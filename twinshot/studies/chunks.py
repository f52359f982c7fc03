"""Running numbered chunks of work on this machine's cores or on a Dask cluster, and keeping them on disk."""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

from formulations.workers import Workers
from ocp.errors import InputError, SolveError, missing_extra
from ocp.files import write_atomically
from twinshot.files.writing import write_json
from twinshot.studies.fingerprints import Fingerprints

Result = TypeVar("Result")

_CONNECT_SECONDS = 15


def run_chunks(
    work: Callable[[int], Result], indices: Sequence[int], threads: int, scheduler: str | None, is_compiled: bool
) -> Iterator[tuple[int, Result]]:
    """Yields (index, result) as each is done. Few are in flight at once, so that an interrupt is obeyed promptly.

    Work that `is_compiled` throughout runs on threads, and other work on as many processes.
    """
    if not is_compiled and not scheduler:
        with Workers(threads) as workers:
            yield from workers.each(work, indices)
        return
    waiting = list(reversed(indices))
    if not waiting:
        return
    with _cluster(scheduler) if scheduler else _threads(threads) as (executor, width):
        running: dict[Future[Result], int] = {}
        while waiting or running:
            while waiting and len(running) < width():
                index = waiting.pop()
                running[executor.submit(work, index)] = index
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextlib.contextmanager
def _threads(count: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    pool = ThreadPoolExecutor(count)
    try:
        yield pool, lambda: count + 1
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("A scheduler", "cluster") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with: dask scheduler"
        ) from None
    known: set[str] = set()

    def width() -> int:
        """Workers may join at any time, and one without Twinshot would take a chunk and never answer."""
        threads = client.nthreads()
        if new := sorted(set(threads) - known):
            _check_versions(client, new)
            known.update(new)
        return 2 * sum(threads.values()) + 2

    with client:
        if not client.nthreads():
            logging.getLogger("twinshot").warning(
                "The scheduler has no workers yet. Start some with: dask worker %s", address
            )
        try:
            # The scheduler gives a lost worker's chunks to another.
            yield client.get_executor(pure=False), width
        except InputError:
            raise
        except Exception as error:  # whatever a worker or the connection raised
            is_lost = client.status != "running" or isinstance(error, OSError | CancelledError)
            reason = f"The scheduler at {address} was lost" if is_lost else "The cluster failed"
            raise SolveError(
                f"{reason} ({type(error).__name__}: {error}). Run the same command again to resume."
            ) from None


def _check_versions(client: Any, workers: list[str]) -> None:
    def version() -> str | None:  # defined here, so that it is sent whole and needs no Twinshot to run
        try:
            return str(__import__("twinshot").__version__)
        except ImportError:
            return None

    ours = version()
    for worker, found in client.run(version, workers=workers, on_error="ignore").items():
        if found != ours:
            has = "no Twinshot" if found is None else f"Twinshot {found}"
            raise InputError(f"The worker {worker} has {has}. Install version {ours} there, and start it again.")


class ChunkStore:
    """Finished chunks in a folder that belongs to one set of inputs. A chunk's name carries its checksum."""

    def __init__(self, folder: Path, fingerprints: Fingerprints) -> None:
        manifest = folder / "inputs.json"
        try:
            known = json.loads(manifest.read_bytes())["fingerprint"]
        except (OSError, ValueError, KeyError, TypeError):
            known = fingerprints.current  # the checksums still tell whose chunks these are
        self.folder, self.fingerprint = folder, known
        if known == fingerprints.spherical != fingerprints.former:
            logging.getLogger("twinshot").warning(
                "%s was begun by an earlier version, whose air was up to a quarter denser toward the poles. Its "
                "finished rows are kept; delete the folder to work them out again.",
                folder,
            )
        elif not known or known not in fingerprints:
            raise InputError(
                f"{folder} holds an unfinished run with other inputs. Finish that run, delete that folder, or "
                "choose another output file."
            )
        write_json(manifest, {"fingerprint": known})

    def _name(self, index: int, content: bytes) -> str:
        return f"{index:06d}-{hashlib.sha256(self.fingerprint.encode() + content).hexdigest()[:16]}.csv"

    def finished(self) -> dict[int, bytes]:
        chunks = {}
        for path in self.folder.glob("[0-9][0-9][0-9][0-9][0-9][0-9]-*.csv"):
            with contextlib.suppress(OSError):
                index, content = int(path.name[:6]), path.read_bytes()
                if path.name == self._name(index, content):
                    chunks[index] = content
        return chunks

    def save(self, index: int, content: bytes) -> None:
        write_atomically(self.folder / self._name(index, content), content)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
