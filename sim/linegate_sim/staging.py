"""Output folders that change only when the work succeeds."""

import contextlib
import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from linegate_tables import InputError

__all__ = ["staged_folder"]


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off a request to stop. Only the main thread gets those."""
    caught: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    earlier = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM) * main
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _publish(draft: Path, folder: Path, stale: re.Pattern[str] | None) -> None:
    moves = {file: folder / file.relative_to(draft) for file in sorted(draft.rglob("*"))}
    for file, target in moves.items():
        if target.exists() and target.is_dir() != file.is_dir():
            raise InputError("this is in the way of a result; choose another output folder", target)
    folder.mkdir(parents=True, exist_ok=True)
    for old in folder.iterdir():
        if stale is not None and stale.fullmatch(old.name):
            old.unlink()
    for file, target in moves.items():
        if file.is_dir():
            target.mkdir(exist_ok=True)
        else:
            os.replace(file, target)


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
        with _uninterrupted():
            _publish(draft, folder, stale)
