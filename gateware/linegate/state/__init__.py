"""State that frames update or consult."""

from .bloom import CountingBloom
from .counters import Counters
from .links import LinkState
from .meters import Meters

__all__ = ["Counters", "CountingBloom", "LinkState", "Meters"]
