"""Hashes and checksums. Each takes one key per clock and states its ``latency``."""

from .checksum import InternetChecksum
from .crc import CrcHash, crc_algorithm
from .linear import H3Hash
from .modulo import Modulo
from .tabulation import TabulationHash

__all__ = ["CrcHash", "H3Hash", "InternetChecksum", "Modulo", "TabulationHash", "crc_algorithm"]
