"""Hashes and checksums. Each takes one key or beat per clock and states its ``latency``."""

from .checksum import InternetChecksum
from .crc import CrcHash, crc_algorithm
from .frame import FrameCrc
from .linear import H3Hash
from .modulo import Modulo
from .tabulation import TabulationHash

__all__ = [
    "CrcHash",
    "FrameCrc",
    "H3Hash",
    "InternetChecksum",
    "Modulo",
    "TabulationHash",
    "crc_algorithm",
]
