"""The build cache: folders named by a hash of whatever went into them."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

import filelock
import platformdirs

__all__ = ["cached"]


def _make(folder: Path, make: Callable[[Path], None]) -> None:
    """Each draft has a new name, as the compilers of a killed build may still write to its own."""
    for abandoned in folder.parent.glob(f"{folder.name}.draft*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    draft = folder.with_suffix(f".draft{secrets.token_hex(4)}")
    draft.mkdir()
    try:
        make(draft)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def cached(kind: str, ingredients: Iterable[str | bytes], make: Callable[[Path], None]) -> Path:
    """The folder that ``make`` fills for these ingredients. It is made once, whole or not at all.

    The cache is under ``LINEGATE_CACHE``, or else in the user's cache folder.
    """
    digest = hashlib.sha256()
    for ingredient in ingredients:
        raw = ingredient.encode() if isinstance(ingredient, str) else ingredient
        digest.update(len(raw).to_bytes(8, "little") + raw)
    root = Path(os.environ.get("LINEGATE_CACHE") or platformdirs.user_cache_dir("linegate"))
    folder = root.resolve() / f"{kind}-{digest.hexdigest()[:20]}"
    if not folder.exists():
        root.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder.with_suffix(".lock")):
            if not folder.exists():
                _make(folder, make)
    return folder
