"""Writing a file so that a failure leaves the old one whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import FilePath


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise InputError(f"A file's path is needed, not {checks.shown(path)}.")
    return Path(os.path.expanduser(path))


def existing_file(path: FilePath) -> Path:
    found = as_path(path)
    if not os.path.isfile(found):
        cause = "is not a regular file" if os.path.exists(found) else "does not exist"
        raise InputError(f"{checks.shown(str(found))} {cause}.")
    if not os.access(found, os.R_OK):
        raise InputError(f"There is no permission to read {str(found)!r}.")
    return found


def writable_path(path: FilePath) -> Path:
    target = Path(os.path.realpath(as_path(path)))
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{str(path)!r} is not a regular file; give a file's name.")
    if not os.path.isdir(target.parent):
        raise InputError(f"The folder {str(target.parent)!r} does not exist; make it first.")
    # The mode counts too, since access() lets a superuser through.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise InputError(f"{str(path)!r} is read-only. Choose another name, or make it writable.")
    return target


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` once it is whole and on disk."""
    target = writable_path(path)
    temporary = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield temporary
        with open(temporary, "rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"Could not write {str(path)!r}: {error.strerror or error}.") from error
    finally:
        temporary.unlink(missing_ok=True)
