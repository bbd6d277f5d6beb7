"""Writing files so that a failure loses nothing."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pypsa_tcsuc.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise `InputError` now if `path` could not be written later."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write '{target}': it is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write '{target}': it is not a regular file. Give another name.")
    if not target.parent.is_dir():
        raise InputError(
            f"Cannot write '{target}': the folder '{target.parent}' does not exist. Create it."
        )
    probe = _sibling(target)
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise _unwritable(target, error) from error


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Give a scratch path to write, which replaces `path` only if the block succeeds."""
    check_writable(path)
    target = Path(path).resolve()
    scratch = _sibling(target)
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise _unwritable(target, error) from error
    finally:
        scratch.unlink(missing_ok=True)


def _sibling(target: Path) -> Path:
    # Writers pick the format by the suffix, so keep it.
    return target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")


def _unwritable(target: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write '{target}': {error.strerror or error}. Choose another path.")
