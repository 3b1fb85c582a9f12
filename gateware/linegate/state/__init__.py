"""State that frames update."""

from .counters import Counters

__all__ = ["Counters"]
