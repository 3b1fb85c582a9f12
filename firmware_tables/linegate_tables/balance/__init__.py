"""How evenly the gateway's hashes spread hosts over servers."""

from .addresses import MOST_HOSTS, captured_sources, random_hosts, reshuffled
from .study import POLYNOMIALS, SERVERS, BulkCrc, study

__all__ = [
    "MOST_HOSTS",
    "POLYNOMIALS",
    "SERVERS",
    "BulkCrc",
    "captured_sources",
    "random_hosts",
    "reshuffled",
    "study",
]
