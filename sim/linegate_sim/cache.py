"""The build cache: folders named by a hash of whatever went into them."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

import filelock
import platformdirs

__all__ = ["cached"]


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
                draft = folder.with_suffix(".draft")
                shutil.rmtree(draft, ignore_errors=True)
                draft.mkdir()
                make(draft)
                draft.rename(folder)
    return folder
