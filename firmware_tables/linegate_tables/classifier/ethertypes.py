"""EtherTypes by the names that tc knows."""

from linegate.parse.protocols import TAG_TYPES, EtherType

from ..errors import suggestion
from .words import Words

__all__ = ["ALL", "IP_VERSIONS", "innermost", "read_ethertype", "show_ethertype"]

ALL = 3
IP_VERSIONS: dict[int | None, int] = {EtherType.IPV4: 4, EtherType.IPV6: 6}

_NAMES = {"all": ALL, "802_3": 1, "802_2": 4, "ip": 0x0800, "ipv4": 0x0800, "ipv6": 0x86DD}
_NAMES |= {"arp": 0x0806, "rarp": 0x8035, "802.1q": 0x8100, "802.1ad": 0x88A8, "lldp": 0x88CC}
_NAMES |= {"mpls_uc": 0x8847, "mpls_mc": 0x8848, "ppp_disc": 0x8863, "ppp_ses": 0x8864}
_NAMES |= {"x25": 0x0805, "bpq": 0x08FF, "ieeepup": 0x0A00, "ieeepupat": 0x0A01, "teb": 0x6558}
_NAMES |= {"atalk": 0x809B, "aarp": 0x80F3, "ipx": 0x8137, "atmmpoa": 0x884C, "atmfate": 0x8884}
_NAMES |= {"profinet": 0x8892, "aoe": 0x88A2, "ethercat": 0x88A4, "tipc": 0x88CA}
_DEC = ("dec", "dna_dl", "dna_rc", "dna_rt", "lat", "diag", "cust", "sca")
_NAMES |= {name: number for number, name in enumerate(_DEC, 0x6000)}


def show_ethertype(number: int) -> str:
    return next((name for name, each in _NAMES.items() if each == number), f"{number:#06x}")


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
