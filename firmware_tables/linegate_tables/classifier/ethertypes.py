"""EtherTypes by the names that tc knows."""

from linegate.parse.protocols import EtherType
from linegate.pipelines.classifier.headers import TAG_TYPES

from ..errors import suggestion
from .words import Words

__all__ = ["ALL", "IP_VERSIONS", "innermost", "read_ethertype"]

ALL = 3
IP_VERSIONS: dict[int | None, int] = {EtherType.IPV4: 4, EtherType.IPV6: 6}

_NAMED = """
    all 0003  802_3 0001  802_2 0004  ip 0800  ipv4 0800  arp 0806  rarp 8035  ipv6 86dd
    802.1q 8100  802.1ad 88a8  mpls_uc 8847  mpls_mc 8848  lldp 88cc  ppp_disc 8863  ppp_ses 8864
    x25 0805  bpq 08ff  ieeepup 0a00  ieeepupat 0a01  dec 6000  dna_dl 6001  dna_rc 6002
    dna_rt 6003  lat 6004  diag 6005  cust 6006  sca 6007  teb 6558  atalk 809b  aarp 80f3
    ipx 8137  atmmpoa 884c  atmfate 8884  profinet 8892  aoe 88a2  ethercat 88a4  tipc 88ca
""".split()
_NAMES = {name: int(number, 16) for name, number in zip(_NAMED[::2], _NAMED[1::2])}


def read_ethertype(words: Words) -> int:
    text = words.take().lower()
    if text in _NAMES:
        return _NAMES[text]
    if not text.strip("[]")[:1].isdigit():
        raise words.error(f"{text!r} is not an EtherType; {suggestion(text, _NAMES)}")
    return words.number(16, 0, text.strip("[]"))  # tc shows an unnamed one as [35063].


def innermost(types: tuple[int, ...]) -> int | None:
    """What lies behind the tags, if a rule's EtherTypes go that far."""
    return types[-1] if types and types[-1] not in TAG_TYPES else None
