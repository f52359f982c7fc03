"""The disk cache of compiled code. It can only save time: an entry that is missing or damaged is compiled again."""

import contextlib
import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm
import platformdirs

from ocp.errors import InputError
from ocp.files import write_atomically

_DIGEST_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    return Path(os.environ.get("TWINSHOT_CACHE_DIR") or platformdirs.user_cache_dir("twinshot"))


@cache
def host_features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        return ""


def key_for(*parts: str | bytes) -> str:
    """A name for code built from `parts` on this processor; a home folder may be shared among machines."""
    digest = hashlib.sha256()
    for part in (sys.version, llvmlite.__version__, llvm.get_host_cpu_name(), host_features(), *parts):
        digest.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return digest.hexdigest()[:40]


def load(key: str) -> bytes | None:
    try:
        stored = (folder() / key).read_bytes()
    except OSError:
        return None
    content = stored[_DIGEST_BYTES:]
    return content if stored[:_DIGEST_BYTES] == _seal(key, content) else None


def store(key: str, content: bytes) -> None:
    with contextlib.suppress(InputError):  # a read-only cache costs time, nothing more
        write_atomically(folder() / key, _seal(key, content) + content)


def is_writable() -> bool:
    try:
        folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder()).close()
    except OSError:
        return False
    return True


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
