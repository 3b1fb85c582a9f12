"""Reading pcap and pcapng files."""

from .reader import read_capture
from .source import Captured

__all__ = ["Captured", "read_capture"]
