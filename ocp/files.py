"""The one way a file is written: whole or not at all."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path

from ocp.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: bytes | str | Iterable[bytes]) -> None:
    """Replace `path` in one step, so that a reader sees the old content or the new, never a part."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        stream = scratch.open("xb")
        try:
            with stream:
                data = content.encode() if isinstance(content, str) else content
                stream.writelines([data] if isinstance(data, bytes) else data)
                stream.flush()
                os.fsync(stream.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another place, or make room.") from None
