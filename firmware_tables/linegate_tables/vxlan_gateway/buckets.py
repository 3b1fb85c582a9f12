"""Rendezvous hashing (Thaler and Ravishankar, 1998) of buckets onto backends."""

import hashlib
import struct
from collections.abc import Sequence

from .model import Backend

__all__ = ["assign_buckets"]


def assign_buckets(backends: Sequence[Backend], buckets: int) -> list[int]:
    """For each bucket, the position of the backend that scores it highest.

    A score depends on one backend and one bucket alone. So removing a backend moves its own
    buckets and no others, and the order of the list does not matter.
    """
    names = (backend.vtep.packed + backend.mac.to_bytes(6, "big") for backend in backends)
    unpack = struct.Struct(f"<{buckets}Q").unpack
    scores = [unpack(hashlib.shake_128(name).digest(8 * buckets)) for name in names]
    return [bucket.index(max(bucket)) for bucket in zip(*scores)]
