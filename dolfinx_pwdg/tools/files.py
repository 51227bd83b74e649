"""These functions write a file so that it appears whole or not at all. None is collective."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

type PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return a user's path as a `Path` with ``~`` expanded, or raise `ValueError`."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise ValueError(f"The path of a file must be a string or a Path, not {path!r}.")
    return Path(os.fsdecode(path)).expanduser()


def destination(path: PathLike, extensions: Sequence[str] = (), advice: str = "") -> Path:
    """Return the path of a file to write, refusing a folder, a device or a wrong extension.

    Any extension is accepted if ``extensions`` is empty. ``advice`` ends the message for a wrong
    one.
    """
    file = as_path(path)
    if file.exists() and not file.is_file():
        raise ValueError(f"Cannot write {file}: it is a folder or a device. Name a file.")
    if extensions and file.suffix.lower() not in extensions:
        raise ValueError(
            f"Cannot write {file}: end its name with {' or '.join(extensions)}. {advice}".rstrip()
        )
    return file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield an empty file, which takes the place of ``path`` if the block succeeds."""
    # A link is written through, as `open` would do.
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}{path.suffix.lower()}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch(exist_ok=False)
    except OSError as error:
        message = f"Cannot write in this folder ({error.strerror}); choose another"
        raise OSError(error.errno, message, str(target.parent)) from None
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # There may be no old file.
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        cause = error.strerror or error
        message = (
            f"Cannot write the file ({cause}); any older one is kept. Make room or go elsewhere"
        )
        raise OSError(error.errno, message, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # Not every file system can flush a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
