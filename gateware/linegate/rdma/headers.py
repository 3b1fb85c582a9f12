"""RoCEv2: the InfiniBand transport (IBTA volume 1, chapter 9) in UDP (annex A17)."""

import enum

from amaranth.lib import data

from ..parse import Header
from ..parse.protocols import ETHERNET, IPV4, UDP

__all__ = [
    "AETH",
    "AT_BTH",
    "AT_IPV4",
    "AT_UDP",
    "BTH",
    "ICRC_BYTES",
    "PATH",
    "PSN_BITS",
    "REGION",
    "RETH",
    "ROCE_PORT",
    "Opcode",
    "Syndrome",
]

ROCE_PORT = 4791
PSN_BITS = 24
ICRC_BYTES = 4

AT_IPV4 = ETHERNET.size
AT_UDP = AT_IPV4 + IPV4.size
AT_BTH = AT_UDP + UDP.size

BTH = Header(
    {"opcode": 8, "solicited": 1, "migrated": 1, "pad": 2, "version": 4, "pkey": 16}
    | {"congestion": 8, "qp": 24, "ack_request": 1, "reserved": 7, "psn": PSN_BITS}
)
RETH = Header({"address": 64, "key": 32, "length": 32})
AETH = Header({"syndrome": 8, "msn": 24})


class Opcode(enum.IntEnum):
    """Those of a reliable connection whose messages are one packet each."""

    WRITE_ONLY = 0x0A
    READ_REQUEST = 0x0C
    READ_RESPONSE_ONLY = 0x10
    ACKNOWLEDGE = 0x11


class Syndrome(enum.IntEnum):
    """The low five bits of the first two are a credit count and a timer."""

    ACK = 0x00
    RECEIVER_NOT_READY = 0x20
    PSN_SEQUENCE_ERROR = 0x60
    INVALID_REQUEST = 0x61
    REMOTE_ACCESS_ERROR = 0x62
    REMOTE_OPERATIONAL_ERROR = 0x63


PATH = data.StructLayout(
    {"mac": 48, "ip": 32, "qp": 24, "peer_mac": 48, "peer_ip": 32, "peer_qp": 24}
    | {"port": 8, "dscp": 6}
)
"""The two ends of a connection, and our ``port`` that leads to the other."""

REGION = data.StructLayout({"address": 64, "key": 32, "mask": 32})
"""Memory that the peer has registered. An offset into it is ANDed with ``mask``."""
