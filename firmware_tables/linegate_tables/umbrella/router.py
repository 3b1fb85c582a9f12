"""A member's router, whichever file it was described in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Interface, IPv6Interface

from ..config.document import Place
from ..network import Endpoint

__all__ = ["Router"]


@dataclass(frozen=True, kw_only=True)
class Router:
    """One interface on one peering LAN.

    Attributes
    ----------
    place : Place
        Where the configuration gives it.
    vlan : int
        Zero for the LAN of those that name none.
    sessions : mapping
        The IP versions in which it peers with the route servers, each with its prefix limit.
    """

    member: str
    place: Place
    at: Endpoint
    mac: int
    vlan: int
    tagged: bool
    addresses: tuple[IPv4Interface | IPv6Interface, ...]
    link_local: IPv6Interface | None = None
    asn: int | None = None
    route_server: bool = False
    sessions: Mapping[int, int | None] = field(default_factory=dict)

    @property
    def tag(self) -> int:
        """The VLAN ID that its frames carry, or zero."""
        return self.vlan if self.tagged else 0
