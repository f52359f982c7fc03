"""Running numbered chunks of work on this machine's cores or on a Dask cluster, and keeping them on disk."""

from __future__ import annotations

import contextlib
import hashlib
import json
import logging
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from pathlib import Path

from ocp.errors import InputError, SolveError, missing_extra
from ocp.files import write_atomically
from twinshot.files.writing import write_json

_CONNECT_SECONDS = 15


def run_chunks(
    work: Callable[[int], bytes], indices: Sequence[int], threads: int, scheduler: str | None
) -> Iterator[tuple[int, bytes]]:
    """Yields (index, result) as each is done. Few are in flight at once, so that an interrupt is obeyed promptly."""
    waiting = list(reversed(indices))
    if not waiting:
        return
    with _cluster(scheduler) if scheduler else _threads(threads) as (executor, width):
        running: dict[Future[bytes], int] = {}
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
    with client:
        if not client.nthreads():
            logging.getLogger("twinshot").warning(
                "The scheduler has no workers yet. Start some with: dask worker %s", address
            )
        try:
            # The scheduler gives a lost worker's chunks to another.
            yield client.get_executor(pure=False), lambda: 2 * sum(client.nthreads().values()) + 2
        except InputError:
            raise
        except Exception as error:  # whatever a worker or the connection raised
            reason = (
                f"The cluster failed ({type(error).__name__}: {error}). Each worker needs this version of Twinshot."
            )
            raise SolveError(f"{reason} Run the same command again to resume.") from None


class ChunkStore:
    """Finished chunks in a folder that belongs to one set of inputs. A chunk's name carries its checksum."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.folder, self.fingerprint = folder, fingerprint
        manifest = folder / "inputs.json"
        try:
            known = json.loads(manifest.read_bytes())["fingerprint"]
        except (OSError, ValueError, KeyError, TypeError):
            known = fingerprint  # the checksums still tell whose chunks these are
        if known != fingerprint:
            raise InputError(
                f"{folder} holds an unfinished run with other inputs. Finish that run, delete that folder, or "
                "choose another output file."
            )
        write_json(manifest, {"fingerprint": fingerprint})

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
