"""The exchange's configuration file, which has the structure of a Holistix topology."""

import re
from ipaddress import IPv4Interface, IPv6Interface
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from ..config import Address, Port, Section, Text, UnicastMac, number
from ..config.values import interface_address

__all__ = ["Asn", "Config", "Host", "Interface", "IxfImport", "Placement", "SwitchName"]


def _plain(name: str) -> str:
    """Switches name files and ports."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise ValueError(f"a switch's name is up to 64 letters, digits and _.-, not {name!r}")
    return name


def _four(link: Any) -> Any:
    if not isinstance(link, list) or len(link) != 4:
        raise ValueError("a link is [switch, port, switch, port]")
    return link


SwitchName = Annotated[Text, AfterValidator(_plain)]
Link = Annotated[tuple[SwitchName, Port, SwitchName, Port], BeforeValidator(_four)]
Vlan = Annotated[int, number(1, 4094)]
Asn = Annotated[int, number(1, (1 << 32) - 1)]


class _Attachment(Section):
    swport: Port
    vlan: Vlan | None = None
    tagged: bool = False
    link_local: Annotated[IPv6Interface, interface_address(6)] | None = None


class Interface(_Attachment):
    switch: SwitchName
    mac: UnicastMac
    ipv4: Annotated[IPv4Interface, interface_address(4)] | None = None
    ipv6: Annotated[IPv6Interface, interface_address(6)] | None = None


class Host(Section):
    name: Text
    asn: Asn | None = None
    route_server: bool = False
    interfaces: list[Interface]


class Placement(_Attachment):
    """What an IX-F export leaves out about one router."""

    asn: Asn | None = None
    address: Address | None = None
    switch: SwitchName | None = None
    mac: UnicastMac | None = None


class IxfImport(Section):
    file: Text
    ixp_id: Annotated[int, number(0, (1 << 32) - 1)] | None = None
    partial: bool = False
    ports: list[Placement] = []


class SwitchMatrix(Section):
    links: list[Link] = []
    legacy: list[SwitchName] = []
    # Holistix writes these two for its OpenFlow and P4 back ends.
    dp_ids: dict[str, Any] | None = None
    p4: list[Text] = []


class Config(Section):
    switch_matrix: SwitchMatrix | None = None
    hosts_matrix: list[Host] = []
    ixf: IxfImport | None = None
