"""Making test traffic, and recognising it again."""

from .flows import FlowCounters
from .generator import Generator
from .signature import SignatureFinder

__all__ = ["FlowCounters", "Generator", "SignatureFinder"]
