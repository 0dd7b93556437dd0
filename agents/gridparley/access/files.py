"""Files that hold secrets, and that a running process may read at any moment."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridparley.errors import InputError

SECRET = 0o600
PUBLIC = 0o644

Owner = tuple[int, int]


def is_root() -> bool:
    return sys.platform != "win32" and os.geteuid() == 0


def owner_of(folder: Path) -> Owner:
    status = folder.stat()
    return status.st_uid, status.st_gid


def write(path: Path, text: str, mode: int = SECRET, owner: Owner | None = None) -> None:
    """Replace a file in one step, unless it is right already.

    What root writes goes to `owner`, or else to the owner of its folder, who has to read it.
    """
    data = text.encode()
    owner = (owner or owner_of(path.parent)) if is_root() else None
    with suppress(FileNotFoundError):
        status = path.lstat()
        is_kept_right = status.st_mode & 0o777 == mode and (not owner or status.st_uid == owner[0])
        if is_kept_right and path.read_bytes() == data:
            return
    handle, draft = tempfile.mkstemp(prefix=".draft-", dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
            if sys.platform != "win32":
                os.fchmod(handle, mode)
                if owner:
                    os.fchown(handle, *owner)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def private_folder(path: Path) -> Path:
    if not path.is_dir():
        path.mkdir(mode=0o700)
        if is_root():
            os.chown(path, *owner_of(path.parent))
    return path


@contextmanager
def changing(folder: Path) -> Iterator[None]:
    """One command at a time, or a revocation could be lost to a command that ran beside it."""
    try:
        if sys.platform == "win32":
            yield
            return
        import fcntl

        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX)
            yield
        finally:
            os.close(handle)
    except OSError as error:
        raise InputError(f"cannot change {error.filename or folder}: {error.strerror}") from None
