import hashlib
import random
import struct
import zlib

import cocotb
import pytest
from scapy.layers.inet import IP
from scapy.layers.sctp import crc32c
from scapy.utils import checksum

from linegate.hash import CrcHash, H3Hash, InternetChecksum, Modulo, TabulationHash, crc_algorithm
from linegate_sim.bench import Bench, run_bench
from tests.traffic import send


@cocotb.test()
@cocotb.parametrize(stall=[0, 0.3])
async def answers_every_clock_at_a_fixed_latency(dut, stall):
    bench = await Bench.start(dut)
    taken, output = bench.monitor("s_axis"), bench.monitor()
    keys, answers = zip(*bench.options["cases"])
    bench.expect(output, answers)
    send(bench.driver(stall=stall), keys)
    await bench.drain()
    assert output.cycles == [cycle + bench.options["latency"] for cycle in taken.cycles]


def check(core, cases):
    run_bench(core, __name__, cases=list(cases), latency=core.latency)


def keys(width, count=60):
    rng = random.Random(width)
    return [0, (1 << width) - 1, *(rng.getrandbits(width) for _ in range(count))]


def remainder(message, polynomial):
    """Long division over GF(2)."""
    message <<= polynomial.bit_length() - 1
    while message.bit_length() >= polynomial.bit_length():
        message ^= polynomial << message.bit_length() - polynomial.bit_length()
    return message


# The check values in Greg Cook's catalogue of parametrised CRC algorithms.
@pytest.mark.parametrize(
    ("name", "value"),
    [("crc-8", 0xF4), ("crc-16", 0xBB3D), ("crc-32", 0xCBF43926), ("crc-32c", 0xE3069283)],
)
def test_published_check_value(name, value):
    check(CrcHash(algorithm=name, key_width=72), [(int.from_bytes(b"123456789"), value)])


@pytest.mark.parametrize("width", [13, 32, 128, 296])
def test_crc32_is_zlibs(width):
    cases = ((key, zlib.crc32(key.to_bytes((width + 7) // 8))) for key in keys(width))
    check(CrcHash(algorithm="crc-32", key_width=width), cases)


def test_crc32c_is_sctps():
    cases = (
        (key, int.from_bytes(crc32c(key.to_bytes(13)).to_bytes(4), "little")) for key in keys(104)
    )
    check(CrcHash(algorithm="crc-32c", key_width=104), cases)


@pytest.mark.parametrize(
    ("name", "polynomial"), [("0x8d95", 0x11B2B), ("0xd175", 0x1A2EB), ("0x973afb51", 0x12E75F6A3)]
)
def test_koopman_polynomials(name, polynomial):
    check(CrcHash(algorithm=name, key_width=40), ((k, remainder(k, polynomial)) for k in keys(40)))


@pytest.mark.parametrize("name", ["crc-33", "0x", "0x0", "0xfg", ""])
def test_unknown_crc(name):
    with pytest.raises(ValueError, match="Unknown CRC"):
        crc_algorithm(name)


def h3(key, seed):
    columns = struct.unpack("<104H", hashlib.shake_128(f"h3:{seed}".encode()).digest(208))
    result = 0
    for bit, column in enumerate(columns):
        result ^= column * (key >> bit & 1)
    return result


def test_h3():
    check(H3Hash(key_width=104, width=16, seed=3), ((key, h3(key, 3)) for key in keys(104)))


def test_h3_seeds_are_independent():
    first, second = (H3Hash(key_width=32, width=8, seed=seed) for seed in (1, 2))
    colliding = [key for key in keys(32, 20_000) if first.compute(key) == 0]
    assert len(colliding) > 50
    assert len({second.compute(key) for key in colliding}) > 40


@pytest.mark.parametrize("width", [10, 129])
def test_tabulation(width):
    pool = struct.unpack("<528H", hashlib.shake_128(b"tabulation:0").digest(1056))

    def expected(key):
        result = 0
        for nibble in range((width + 3) // 4):
            result ^= pool[16 * nibble + (key >> 4 * nibble & 15)]
        return result

    check(TabulationHash(key_width=width, width=16), ((key, expected(key)) for key in keys(width)))


@pytest.mark.parametrize("words", [2, 10, 30])
def test_checksum_is_scapys(words):
    cases = ((key, checksum(key.to_bytes(2 * words))) for key in keys(16 * words, 200))
    check(InternetChecksum(words=words), cases)


def test_checksum_of_zero_and_of_a_double_carry():
    def header(identity):
        ip = IP(len=46, id=identity, ttl=64, proto=17, src="192.0.2.1", dst="192.0.2.2", chksum=0)
        return int.from_bytes(bytes(ip))

    check(InternetChecksum(words=10), [(header(0xF6BB), 0x0000), (header(0xF6BC), 0xFFFE)])


@pytest.mark.parametrize(("width", "largest"), [(32, 256), (7, 10)])
def test_modulo_by_every_divisor(width, largest):
    rng, top = random.Random(1), (1 << width) - 1
    pairs = [(a, n) for n in range(1, largest + 1) for a in (top, n, n - 1, rng.getrandbits(width))]
    check(Modulo(width=width, largest=largest), ((n << width | a, a % n) for a, n in pairs))
