"""Paths that users give, and writes that either finish or change nothing."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from phaseopt.model.errors import ModelError


class DiskError(ModelError, OSError):
    """The system refused to read or write a file."""


def path_of(path: Any, what: str = "path") -> Path:
    """A path given as text or as a path object."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        raise ModelError(f"{what} must be a name on disk, as text or a Path, not {path!r}.")
    return Path(os.fsdecode(path))


def refusal(verb: str, path: Path, error: OSError) -> DiskError:
    """The system's complaint, with the user's name for the file."""
    return DiskError(f"Cannot {verb} {path}: {error.strerror or error}.")


def check_writable(path: Any) -> Path:
    """The file that a write would replace, past any links. Refuses early what could never be written."""
    target = Path(os.path.realpath(path_of(path)))
    if not os.path.isdir(target.parent):
        raise DiskError(f"Cannot write {path}: there is no folder {target.parent}.")
    if os.path.exists(target) and not target.is_file():
        raise DiskError(f"Cannot write {path}: it is {'a folder' if target.is_dir() else 'not an ordinary file'}.")
    if not os.access(target.parent, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise DiskError(f"Cannot write {path}: permission denied.")
    return target


@contextmanager
def replacing(path: Any) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once the block has ended well and the data is on disk."""
    target = check_writable(path)
    draft = target.with_name(f".phaseopt-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise refusal("write", path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()
