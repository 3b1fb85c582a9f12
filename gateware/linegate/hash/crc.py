"""CRCs of a whole key in one step."""

from amaranth.lib.crc import Algorithm, catalog

from .linear import LinearHash

__all__ = ["CrcHash", "crc_algorithm"]

_NAMED = {
    "crc-8": catalog.CRC8_SMBUS,
    "crc-16": catalog.CRC16_ARC,
    "crc-32": catalog.CRC32_ISO_HDLC,
    "crc-32c": catalog.CRC32_ISCSI,
}


def crc_algorithm(name: str | int | Algorithm) -> Algorithm:
    """Look a CRC up.

    ``name`` is ``crc-8``, ``crc-16``, ``crc-32`` (zlib's), ``crc-32c``, a name from
    ``amaranth.lib.crc.catalog``, or a polynomial such as ``0x8d95``. Polynomials are in Koopman's
    notation, which drops the +1 term and so shows the degree. They start from zero and are
    neither reflected nor inverted.
    """
    if isinstance(name, Algorithm):
        return name
    text = hex(name) if isinstance(name, int) else name.lower()
    known = _NAMED.get(text) or getattr(catalog, text.upper().replace("-", "_"), None)
    if isinstance(known, Algorithm):
        return known
    if not text.startswith("0x") or not text[2:].strip("0") or text[2:].strip("0123456789abcdef"):
        raise ValueError(
            f"Unknown CRC {name!r}: give {', '.join(_NAMED)}, a name from Amaranth's CRC "
            "catalogue, or a polynomial such as 0x8d95"
        )
    koopman = int(text, 16)
    degree = koopman.bit_length()
    return Algorithm(
        crc_width=degree,
        polynomial=(koopman << 1 | 1) & ((1 << degree) - 1),
        initial_crc=0,
        reflect_input=False,
        reflect_output=False,
        xor_output=0,
    )


class CrcHash(LinearHash):
    """The CRC of one key per clock.

    The key is a big-endian number, so an IPv4 address hashes as its four bytes do on the wire.
    One that is not whole bytes is padded with leading zeros.

    Parameters
    ----------
    algorithm : str or amaranth.lib.crc.Algorithm
        See :func:`crc_algorithm`.
    key_width : int
    """

    def __init__(self, *, algorithm: str | Algorithm = "crc-32", key_width: int = 104) -> None:
        chosen = crc_algorithm(algorithm)
        reference = chosen(data_width=8)

        def crc(key: int) -> int:
            return int(reference.compute(key.to_bytes((key_width + 7) // 8, "big")))

        zero = crc(0)
        columns = [crc(1 << bit) ^ zero for bit in range(key_width)]
        super().__init__(columns, width=chosen.crc_width, constant=zero)
