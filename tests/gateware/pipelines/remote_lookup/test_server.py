"""A server that loses frames, falls silent, changes its routes, and takes telemetry."""

import random
import zlib
from ipaddress import IPv4Address

import pytest

from linegate_sim import Offer
from linegate_tables import InputError

from .network import (
    HOSTS,
    LOOKUP,
    assert_in_order,
    assert_routed,
    configure,
    packet,
    routed,
    sent,
)

THRESHOLD = {"policy": "threshold"}


def idle(bed, microseconds):
    """Frames keep the gateware's clock running."""
    until = bed.simulator.cycle + microseconds * bed.clock_hz / 1e6
    while bed.simulator.cycle < until:
        bed.send([bytes(60)])


def bursts(bed, frames, size=500):
    return [each for n in range(0, len(frames), size) for each in bed.send(frames[n : n + size])]


@pytest.mark.parametrize("reorder", [0, 0.2])
def test_five_percent_loss_loses_no_data_frame(start, reorder):
    server = {"loss": "5%", "reorder": reorder, "psn": 0xFFFF00}
    bed = start(server=server, telemetry={"period_us": 50})
    frames = [packet(random.choice(HOSTS[:300])) for _ in range(4000)]
    assert_routed(frames[:500], bed.send(frames[:500], serial=True))
    assert_routed(frames[500:], bursts(bed, frames[500:], 1750))
    statistics = bed.statistics()
    assert statistics["server"]["lost"] > 300
    assert min(statistics["requester"][name] for name in ("naks", "timeouts")) > 10
    assert bed.server.snapshot()["sequence"] > 3


def test_a_silent_server_costs_only_the_misses(start):
    bed, hot = start(), packet(HOSTS[0])
    bed.send([hot])
    bed.server.loss = 1
    for waited in (True, False):
        frames = [each for host in HOSTS[1:101] for each in (packet(host), hot)]
        outcomes = bed.send(frames)
        assert_routed(frames[1::2], outcomes[1::2])
        assert max(each.copies[0].first_cycle - each.entered for each in outcomes[1::2]) < 300
        assert [sent(each) for each in outcomes[::2]] == [[(255, frame)] for frame in frames[::2]]
        assert {each.reason for each in outcomes[::2]} == {"server_silent"}
        assert (outcomes[0].copies[0].first_cycle - outcomes[0].entered > 20_000) == waited
    assert bed.device.verdict_counts()["server_silent"].packets == 200

    bed.server.loss = 0
    idle(bed, 15)
    frames = [packet(host) for host in HOSTS[:300]]
    assert_routed(frames, bed.send(frames))


@pytest.mark.parametrize("width", [64, 512])
def test_a_full_buffer_sends_misses_to_the_host(start, width):
    bed, hot = start(width, server={"latency_ns": 100_000}), packet(HOSTS[0])
    bed.send([hot])
    length, room = width // 8 * 16, 2048 // 16
    for base in (1, 400):  # All of the room is there again afterwards.
        misses = [packet(HOSTS[base + n // 4], length) for n in range(room + 20)]
        outcomes = bed.send(each for frame in misses for each in (frame, hot))
        assert_routed([hot] * len(misses), outcomes[1::2])
        assert_routed(misses[:room], outcomes[: 2 * room : 2])
        assert [sent(each) for each in outcomes[2 * room :: 2]] == [
            [(255, f)] for f in misses[room:]
        ]
    assert bed.device.verdict_counts()["holding_full"].packets == 40


def test_a_new_connection_takes_over_under_traffic(start):
    bed = start(server={"latency_ns": 2000})
    frames = [packet(host) for host in HOSTS[:600]]
    outcomes = bed.settle(bed.clock([Offer(frame) for frame in frames[:300]], drain=False))
    bed.server.restart(0xFFFFF0)
    outcomes += bed.send([])
    for frame, outcome in zip(frames, outcomes):
        assert sent(outcome) in (routed(frame), [(255, frame)])
    assert len(outcomes) == 300
    idle(bed, 15)
    assert_routed(frames, bed.send(frames))


@pytest.mark.parametrize("cache", [{}, THRESHOLD])
def test_a_changed_route_is_invalidated(start, tmp_path, cache):
    bed, elsewhere = start(cache=cache), (9, "02:00:00:00:09:09")
    frames = [packet(host) for host in HOSTS[:3] for _ in range(6)][::-1]
    bed.send(frames, serial=True)
    hosts = [HOSTS[0], *HOSTS[2:]]
    bed.load(LOOKUP.compile(configure(tmp_path, hosts, moved={HOSTS[0]: elsewhere}, cache=cache)))
    kept, removed, moved = bed.send(frames[::6], serial=True)
    assert (sent(kept), kept.notes["cached"]) == (routed(frames[0]), 1)
    assert removed.reason == "unknown_host"
    assert sent(moved) == routed(frames[12], elsewhere)

    bed.device.caches["cache"].invalidate()
    assert bed.statistics()["tables"]["cache"]["entries"] == 0
    assert [each.notes["cached"] for each in bed.send(frames[:6], serial=True)][::5] == [0, 1]
    with pytest.raises(InputError, match="built with cache=64, not 32"):
        bed.load(LOOKUP.compile(configure(tmp_path, cache={"entries": 64})))


def test_an_answer_under_way_does_not_undo_an_invalidation(start, tmp_path):
    server, elsewhere = {"latency_ns": 5000}, (9, "02:00:00:00:09:09")
    bed, frame = start(server=server), packet(HOSTS[0])
    bed.settle(bed.clock([Offer(frame)], drain=True, until=bed.simulator.cycle + 500))
    bed.load(LOOKUP.compile(configure(tmp_path, server=server, moved={HOSTS[0]: elsewhere})))
    assert [sent(each) for each in bed.send([])] == [routed(frame)]
    assert [sent(each) for each in bed.send([frame])] == [routed(frame, elsewhere)]


def test_a_table_that_outgrows_its_region_is_connected_afresh(start, tmp_path):
    bed = start(hosts=HOSTS[:2])
    before, hosts = bed.server.table.size, [f"10.1.{n >> 8}.{n & 255}" for n in range(5000)]
    bed.load(LOOKUP.compile(configure(tmp_path, hosts)))
    frames = [packet(host) for host in hosts[::25]]
    assert bed.server.table.size > before
    assert_routed(frames, bed.send(frames))


def test_a_million_hosts(start, tmp_path):
    addresses = random.sample(range(11 << 24, 99 << 24), 1_000_000)
    packed = (address.to_bytes(4) for address in addresses)
    rows = (f"{'.'.join(map(str, ip))} {ip[3] % 5} 02:01:{ip.hex(':')}\n" for ip in packed)
    (tmp_path / "hosts.txt").write_text("".join(rows))
    bed = start(hosts=[], hosts_file="hosts.txt")
    frames = [packet(str(IPv4Address(address))) for address in addresses[::400]]
    assert_routed(frames, bed.send(frames))
    strangers = bed.send(packet(f"100.1.2.{n}") for n in range(200))
    assert {outcome.reason for outcome in strangers} == {"unknown_host"}


def test_the_server_gets_the_sketch_of_the_thesis(start):
    """Its second row is zlib's CRC-32 of the 5-tuples that missed."""
    bed = start(cache=THRESHOLD, telemetry={"period_us": 20}, sketch={"heavy": 3})
    frames = [packet(random.choice(HOSTS[:60])) for _ in range(300)]
    row = [0] * 32
    for frame, outcome in zip(frames, bed.send(frames, serial=True)):
        flow = frame[26:34] + frame[23:24] + frame[34:38]
        row[zlib.crc32(flow) % 32] += not outcome.notes["cached"]
    idle(bed, 45)
    snapshot, sketch = bed.server.snapshot(), bed.device.sketches["sketch"]
    assert snapshot["counts"][1] == row
    assert snapshot["counts"] == sketch.counts()
    flows = {int.from_bytes(frame[26:34] + frame[23:24] + frame[34:38]) for frame in frames}
    assert {report["key"] in flows for report in sketch.heavy_keys()} == {True}
    idle(bed, 100)
    assert bed.server.snapshot()["sequence"] - snapshot["sequence"] in (4, 5)


def test_telemetry_gets_through_hits_at_full_rate(start):
    bed = start(telemetry={"period_us": 10}, sketch={"ageing": 0})
    bed.send([packet(HOSTS[0])])
    outcomes = bed.settle(bed.clock([Offer(packet(HOSTS[0]))] * 150_000, drain=False))
    assert len(outcomes) > 149_000
    assert all(max(row) > 1000 for row in bed.server.snapshot()["counts"])


@pytest.mark.parametrize("serial", [True, False])
def test_bounce_gives_the_same_frames(start, serial):
    bed, seen = start(lookup="bounce", cache=THRESHOLD), []
    bed.observe(seen.append)
    frames = [packet(host, random.randrange(42, 300)) for host in HOSTS[:60] for _ in range(8)]
    frames += random.sample(frames, 400)
    outcomes = bed.send([*frames, packet("10.200.0.1")], serial=serial)
    assert_routed(frames, outcomes[:-1])
    assert outcomes[-1].reason == "unknown_host"

    statistics = bed.statistics()
    assert statistics["server"]["reads"] == 0
    assert statistics["tables"]["cache"]["promotions"] > 10
    header = bytes.fromhex("020000000002 020000000001 88b5") + bytes(10)
    assert seen[0][:2] == (header + frames[0][12:], 3)
    if serial:
        assert [each.notes["cached"] for each in outcomes[:8]] == [0] * 5 + [1] * 3
        assert statistics["server"]["bounces"] == statistics["tables"]["cache"]["misses"]


def test_bounce_outlives_loss_and_silence(start):
    bed = start(lookup="bounce", cache=THRESHOLD, server={"loss": 0.1, "retries": 0})
    frames = [packet(host) for host in HOSTS[:200] for _ in range(3)]
    outcomes = bed.send(frames)
    assert_in_order(frames, outcomes)
    for frame, outcome in zip(frames, outcomes):
        kinds = {"": routed(frame), "lost_at_server": [], "server_silent": [(255, frame)]}
        assert sent(outcome) == kinds[outcome.reason]
    assert len({outcome.reason for outcome in outcomes}) == 3

    bed.server.loss, cold = 1, [packet(host) for host in HOSTS[500:]]
    reasons = [outcome.reason for outcome in bed.send(cold, serial=True)]
    assert reasons.count("server_silent") > 300
    assert set(reasons) == {"server_silent", "lost_at_server"}
    bed.server.loss = 0
    idle(bed, 25)
    assert_routed(cold[:1], bed.send(cold[:1]))
    assert_routed(cold, bed.send(cold))


def test_a_port_header_from_elsewhere_is_not_obeyed(start):
    frame = packet(HOSTS[0])
    forged = frame[:12] + bytes.fromhex("88b5 0000 01 07 020000000707") + frame[12:]
    (outcome,) = start(lookup="bounce", cache=THRESHOLD).send([Offer(forged, 1)])
    assert sent(outcome) == [(255, forged)]
