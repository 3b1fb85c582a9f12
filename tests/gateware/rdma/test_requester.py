"""The requester against a responder made of scapy's packets."""

import itertools
import random

import cocotb
import pytest

from linegate.rdma import Requester
from linegate_sim.bench import Bench, Frame, run_bench
from tests.roce import ACCESS_NAK, READ, SEQUENCE_NAK, WRITE, read_request, response
from tests.traffic import consecutive, frame

DEPTH, READ_BYTES, WRITE_BYTES, TIMEOUT = 32, 72, 68, 700
PORT, OUR_QP, PEER_QP, SIZE = 3, 0x123456, 0xABCDEF, 512
BASES, KEYS = (0x7F12_FFFF_FF80, 0x1000), (0x11111111, 0xFEDCBA98)
SIZES = {"depth": DEPTH, "read_bytes": READ_BYTES, "write_bytes": WRITE_BYTES}
REQUEST = Requester(**SIZES).requests.payload.shape()


class Link:
    """Region 0 is read, and region 1 written."""

    async def start(self, dut, psn=0, window=DEPTH, stall=0.0):
        self.bench = bench = await Bench.start(dut)
        self.dut, self.registers = dut, (await bench.device()).registers
        self.poster, self.wire = bench.driver("s_axis_requests"), bench.driver(stall=stall)
        self.sent = bench.monitor(stall=stall)
        self.completed = bench.monitor("m_axis_completions", stall=stall)
        self.sent.add_callback(self.receive)
        self.memory = [bytearray(random.randbytes(2 * SIZE)) for _ in BASES]
        self.written, self.wanted, self.seen = bytearray(self.memory[1]), [], []
        self.deaf, self.mute = (lambda request: False), (lambda request: False)
        path = {"qp": OUR_QP, "peer_qp": PEER_QP, "port": PORT, "dscp": 26}
        path |= {"mac": 0x020000000001, "peer_mac": 0x020000000002}
        await self.write("path", path | {"ip": 0xC0000201, "peer_ip": 0xC0000202})
        for n, (base, key) in enumerate(zip(BASES, KEYS)):
            await self.write(f"region{n}", {"address": base, "key": key, "mask": SIZE - 1})
        for name, value in {"window": window, "timeout": TIMEOUT, "retries": 2}.items():
            await self.write(name, value)
        await self.connect(psn)
        return self

    async def write(self, name, value):
        self.registers.write(name, value)
        await self.bench.call(self.registers.link.flush)

    async def read(self, name):
        return await self.bench.call(self.registers.read, name)

    async def connect(self, psn):
        await self.write("connect", {"enable": 0})
        self.expected, self.complained = psn, False
        await self.write("connect", {"psn": psn, "enable": 1})

    def reply(self, *arguments, **keywords):
        self.wire.append(Frame(response(OUR_QP, *arguments, **keywords), PORT))

    def receive(self, sent):
        request = read_request(sent.data)
        assert (sent.port, request.qp, sent.data[15]) == (PORT, PEER_QP, 26 << 2)
        self.seen.append(request)
        if not self.deaf(request):
            self.execute(request)

    def execute(self, request):
        ahead = (request.psn - self.expected + (1 << 23)) % (1 << 24) - (1 << 23)
        if ahead > 0:
            if not self.complained and not self.mute(request):
                self.reply(self.expected, syndrome=SEQUENCE_NAK)
            self.complained = True
            return
        region = KEYS.index(request.key)
        span = slice(start := request.address - BASES[region], start + request.length)
        if ahead == 0:
            self.expected, self.complained = self.expected + 1, False
            if request.opcode == WRITE:
                self.memory[region][span] = request.data
        if not self.mute(request):
            self.reply(request.psn, self.memory[region][span] if request.opcode == READ else None)

    def post(self, write=None, length=None):
        write = random.random() < 0.3 if write is None else write
        if length is None:
            length = random.randrange(1 + (WRITE_BYTES if write else READ_BYTES))
        offset, data = random.getrandbits(32), random.randbytes(WRITE_BYTES)
        span = slice(offset % SIZE, offset % SIZE + length)
        if write:
            self.written[span] = data[:length]
        self.wanted.append(None if write else bytes(self.memory[0][span]))
        fields = {"offset": offset, "length": length, "region": int(write), "write": int(write)}
        self.poster.append(
            REQUEST.const({"data": int.from_bytes(data, "little"), **fields}).as_bits()
        )

    async def finish(self):
        done = self.completed.received
        await self.bench.until(lambda: len(done) >= len(self.wanted))
        await self.bench.wait(100)
        assert len(done) == len(self.wanted)
        for word, data in zip(done, self.wanted):
            assert word >> 8 * READ_BYTES == (data is None)
            assert word.to_bytes(READ_BYTES + 1, "little").startswith(data or b"")
        assert self.memory[1] == self.written
        assert not self.dut.down.value

    def psns(self):
        return [request.psn for request in self.seen]


def once(*psns):
    left = set(psns)
    return lambda request: request.psn in left and not left.remove(request.psn)


@cocotb.test()
async def every_length_across_the_wrap_of_the_psn(dut):
    link = await Link().start(dut, psn=0xFFFFC0, stall=0.2)
    for length in range(READ_BYTES + 1):
        link.post(False, length)
        link.post(True, min(length, WRITE_BYTES))
    await link.finish()
    assert link.psns() == [(0xFFFFC0 + n) % (1 << 24) for n in range(len(link.wanted))]
    assert [await link.read(name) for name in ("requests", "retransmissions")] == [146, 0]


@cocotb.test()
async def the_window_is_filled_and_never_exceeded(dut):
    link = await Link().start(dut, window=20)
    link.deaf = lambda request: True
    for _ in range(50):
        link.post(False)
    await link.bench.wait(TIMEOUT - 100)
    assert link.psns() == list(range(20))
    first = link.sent.received[0]
    assert consecutive([n for n in link.sent.cycles if n <= first.last_cycle])
    link.deaf = lambda request: False
    for request in list(link.seen):
        link.execute(request)
    await link.finish()
    assert link.psns() == list(range(50))


@cocotb.test()
async def a_nak_repeats_from_the_lost_request(dut):
    link = await Link().start(dut)
    link.deaf = once(3)
    for _ in range(6):
        link.post()
    await link.finish()
    assert link.psns()[:4] == [0, 1, 2, 3]
    assert link.psns()[-3:] == [3, 4, 5]
    assert [await link.read(name) for name in ("naks", "timeouts")] == [1, 0]


@cocotb.test()
async def a_lost_response_alone_is_asked_for_again(dut):
    link = await Link().start(dut)
    link.mute = once(1, 4)
    for write in (False, False, False):
        link.post(write)
    await link.finish()
    for write in (True, True, True):  # The last acknowledgement covers the one before.
        link.post(write)
    await link.finish()
    assert link.psns() == [0, 1, 2, 1, 3, 4, 5]
    assert await link.read("timeouts") == 0


@cocotb.test()
async def a_silent_peer_is_probed_until_it_returns(dut):
    link = await Link().start(dut)
    link.deaf = lambda request: True
    for _ in range(3):
        link.post()
    await link.bench.until(lambda: link.seen)
    await link.bench.until(lambda: dut.down.value)
    await link.bench.until(lambda: len(link.seen) == 11)
    assert link.psns() == [0, 1, 2] * 3 + [0, 0]
    starts = [sent.first_cycle for sent in link.sent.received if read_request(sent.data).psn == 0]
    assert all(abs(b - a - TIMEOUT) < 20 for a, b in itertools.pairwise(starts))
    link.deaf = lambda request: False
    await link.finish()


@cocotb.test()
async def a_fatal_nak_stops_it_and_a_new_connection_takes_over(dut):
    link = await Link().start(dut, psn=77)
    link.deaf, link.mute = (lambda request: request.psn >= 80), (lambda request: request.psn == 78)
    for _ in range(8):
        link.post(False)
    await link.bench.wait(400)
    link.reply(80, syndrome=ACCESS_NAK)
    await link.bench.wait(300)
    state = await link.bench.call(link.registers.read_fields, "state")
    assert (state["syndrome"], int(dut.down.value)) == (ACCESS_NAK, 1)
    link.seen.clear()
    await link.bench.wait(2 * TIMEOUT)
    assert not link.seen
    link.deaf = link.mute = lambda request: False
    await link.connect(0xFFFFFE)
    await link.finish()
    assert link.psns() == [0xFFFFFE, 0xFFFFFF, *range(5)]


@cocotb.test()
async def only_the_true_response_is_believed(dut):
    link = await Link().start(dut)
    link.deaf = lambda request: True
    link.post(False, 8)
    await link.bench.until(lambda: link.seen)
    lie = response(OUR_QP, 0, bytes(8))
    others = [
        Frame(lie[:60] + b"\1" + lie[61:], PORT),
        Frame(lie, PORT, error=True),
        Frame(lie, PORT + 1),
        Frame(lie + bytes(4), PORT),
        Frame(lie[:50], PORT),
        Frame(response(OUR_QP + 1, 0, bytes(8)), PORT),
        Frame(response(OUR_QP, 0, bytes(8), src="192.0.2.3"), PORT),
        Frame(response(OUR_QP, 0, bytes(8), dst="192.0.2.3"), PORT),
        Frame(response(OUR_QP, 0, bytes(8), flags="MF"), PORT),
        Frame(response(OUR_QP, 0, bytes(7)), PORT),
        *(Frame(response(OUR_QP, psn, bytes(8)), PORT) for psn in (1, -1, 4 * DEPTH)),
        frame(300, port=PORT),
    ]
    for other in others:
        link.wire.append(other)
    link.execute(link.seen[0])
    link.reply(0, bytes(8))  # A duplicate must not replace the first answer.
    await link.finish()
    assert await link.read("corrupt") == 1
    assert await link.read("unexpected") in (4, 5)


@cocotb.test()
async def heavy_loss_changes_no_result(dut):
    link = await Link().start(dut, psn=0xFFFF80, stall=0.1)
    await link.write("retries", 15)
    link.deaf = link.mute = lambda request: random.random() < 0.1
    for _ in range(200):
        link.post()
    await link.finish()
    assert min([await link.read(name) for name in ("naks", "timeouts", "retransmissions")]) > 0


@pytest.mark.parametrize("width", [64, 512])
def test_requester(width):
    run_bench(Requester(width=width, **SIZES), __name__, simulator="verilator")


def test_requester_on_icarus():
    run_bench(Requester(width=256, **SIZES), __name__, tests=r"\.a_nak")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"depth": 48}, "power of two"),
        ({"read_bytes": 257}, "1 to 256"),
        ({"width": 32}, "64 bits"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        Requester(**parameters)
