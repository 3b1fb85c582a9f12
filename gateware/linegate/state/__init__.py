"""State that frames update or consult."""

from .counters import Counters
from .links import LinkState

__all__ = ["Counters", "LinkState"]
