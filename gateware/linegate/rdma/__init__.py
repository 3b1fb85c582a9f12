"""RDMA over Converged Ethernet, version 2."""

from .icrc import Icrc
from .requester import Requester

__all__ = ["Icrc", "Requester"]
