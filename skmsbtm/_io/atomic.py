"""Writing a file or a folder whole, or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .._utils.scratch import abandoned, scratch_folder

_NAME = ".skmsbtm-", ".partial"


@contextmanager
def atomic(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it there if all goes well."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")
    if target.exists() and not (target.is_file() or target.is_dir()):
        raise OSError(f"Cannot write {path}: it is not a regular file.")
    for stale in abandoned(target.parent, *_NAME):
        if not (stale / "old").exists():  # That may be the only copy of an earlier output.
            shutil.rmtree(stale, ignore_errors=True)
    stack = ExitStack()
    folder = stack.enter_context(scratch_folder(target.parent, *_NAME))
    try:
        scratch = folder / f"new{Path(path).suffix}"
        yield scratch
        for written in [scratch, *scratch.rglob("*")]:
            if written.is_file():
                with written.open("r+b") as file:
                    os.fsync(file.fileno())
        if target.exists() and not overwrite:
            raise FileExistsError(f"{path} appeared during the run, and is left as it is.")
        if target.exists() and target.is_dir() == scratch.is_dir():
            shutil.copymode(target, scratch)
        try:
            if target.is_dir() and scratch.is_dir():  # A folder cannot be replaced in one step.
                target.rename(folder / "old")
            scratch.replace(target)
        except PermissionError:  # Windows cannot replace what a program has open.
            tag = folder.stem.removeprefix(".skmsbtm")
            kept = scratch.replace(target.with_stem(target.stem + tag))
            raise PermissionError(
                f"Cannot replace {path}, which may be open. The result is {kept}."
            ) from None
    finally:
        if (folder / "old").exists() and not target.exists():
            (folder / "old").rename(target)
        stack.close()
