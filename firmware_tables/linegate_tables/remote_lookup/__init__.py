"""The remote lookup's configuration, and the files that it shares with its server."""

from .compiler import LookupPlan, compile_lookup
from .connection import read_connection
from .hosts import Hop, HostTable

__all__ = ["Hop", "HostTable", "LookupPlan", "compile_lookup", "read_connection"]
