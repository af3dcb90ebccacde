"""Opening files with errors that a user can act on, and writing them all or nothing."""

import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from nks_cases.errors import InputError


@contextmanager
def opened(path: str | PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file to read its bytes."""
    try:
        mode = Path(path).stat().st_mode
        if stat.S_ISDIR(mode):
            raise InputError("this is a folder, not a file", path)
        if not stat.S_ISREG(mode):
            raise InputError("this is a pipe or a device, not a file", path)
        with Path(path).open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from None


@contextmanager
def atomic(path: str | PathLike[str]) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which replaces `path` if the block succeeds.

    Missing folders are made. A link is followed, and an earlier file's permissions are kept.
    """
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".nks-{os.urandom(6).hex()}{Path(path).suffix}"
    try:
        _require_replaceable(target, path)
        if not target.parent.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", path) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def require_writable(path: str | PathLike[str], *, folder: bool = False) -> None:
    """Raise now what `atomic` would raise later for this file, or for a new file in this folder.

    It really tries, since permissions do not tell the whole story, and leaves nothing behind.
    """
    target = Path(os.path.realpath(path))
    try:
        if not folder:
            _require_replaceable(target, path)
        nearest = target if folder else target.parent
        while not nearest.exists():
            nearest = nearest.parent
        if not nearest.is_dir():
            raise InputError(f"cannot be written: {nearest} is not a folder", path)
        # Other processes may be about to use the missing folders, so try their names out of sight.
        with tempfile.TemporaryDirectory(prefix=".nks-", dir=nearest) as trial:
            (Path(trial) / target.relative_to(nearest)).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", path) from None


def _require_replaceable(target: Path, path: str | PathLike[str]) -> None:
    if target.exists():
        if not target.is_file():
            kind = "a folder" if target.is_dir() else "a pipe or a device"
            raise InputError(f"cannot be written: it is {kind}", path)
        if not os.access(target, os.W_OK):
            raise InputError("cannot be written: it is read-only", path)
