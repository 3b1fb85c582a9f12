"""Capture files, streamed."""

from .reader import read_capture
from .source import Captured
from .writer import PcapWriter

__all__ = ["Captured", "PcapWriter", "read_capture"]
