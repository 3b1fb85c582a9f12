"""Output folders that change only when the work succeeds."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from linegate_tables import InputError

__all__ = ["staged_folder"]


@contextlib.contextmanager
def staged_folder(folder: Path, *, stale: re.Pattern[str] | None = None) -> Iterator[Path]:
    """A scratch folder whose files move into ``folder`` at the end, unless there is an error.

    Files there whose names match ``stale`` are then removed, and others are left alone.
    """
    home = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".linegate-", dir=home)
    except OSError as error:
        raise InputError(f"cannot be the output folder: {error.strerror}", folder) from None
    with scratch:
        draft = Path(scratch.name).absolute()
        yield draft
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.iterdir():
            if stale is not None and stale.fullmatch(old.name):
                old.unlink()
        for file in sorted(draft.rglob("*")):
            target = folder / file.relative_to(draft)
            if file.is_dir():
                target.mkdir(exist_ok=True)
            else:
                os.replace(file, target)
