"""Temporary folders that the next run clears, if this one is killed."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_LOCK = "skmsbtm.lock"


@contextmanager
def scratch_folder(parent: Path, prefix: str, suffix: str) -> Iterator[Path]:
    """Yield a new folder, which is locked while this process lives, and removed afterwards."""
    folder = Path(tempfile.mkdtemp(suffix, prefix, parent))
    try:
        with (folder / _LOCK).open("wb", buffering=0) as file:
            with suppress(OSError):  # Without locks it is never marked, and so never swept.
                _lock(file)
                file.write(b"in use")
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def abandoned(parent: Path, prefix: str, suffix: str) -> Iterator[Path]:
    """Yield the folders of `scratch_folder` whose processes have died."""
    for path in parent.glob(f"{prefix}*{suffix}/{_LOCK}"):
        try:
            with path.open("r+b") as file:
                if not file.read():
                    continue
                _lock(file)
            if sys.platform == "win32":
                path.unlink()
        except OSError:  # It is in use, or someone else's.
            continue
        yield path.parent


def _lock(file: BinaryIO) -> None:
    if sys.platform != "win32":  # There, being open is lock enough: the file cannot be deleted.
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
