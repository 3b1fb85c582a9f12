"""Hit rates on the thesis's workload."""

import struct
import zlib

from benchmarks.workload import lru_hits, optimal_hits, packets

from tests.gateware.state.test_sketch import crc16


def hits(bed, flows):
    frames = {flow: flow.frame() for flow in set(flows)}
    outcomes = bed.send((frames[flow] for flow in flows), serial=True)
    assert {outcome.verdict for outcome in outcomes} == {"forward"}
    cached = [outcome.notes["cached"] for outcome in outcomes]
    assert sum(cached) == bed.statistics()["tables"]["cache"]["hits"]
    return cached


def thesis(flows, entries=32):
    """Section 3.1, with the table oldest first."""
    table, rows, streak = dict.fromkeys(range(entries), 0), [[0] * 32, [0] * 32], 0
    for flow in flows:
        yield flow.dst in table
        if flow.dst in table:
            table[flow.dst], streak = table[flow.dst] + 1, 0
            continue
        key = struct.pack("!IIBHH", flow.src, flow.dst, 17, flow.sport, flow.dport)
        cells = [(rows[0], crc16(key) % 32), (rows[1], zlib.crc32(key) % 32)]
        for row, column in cells:
            row[column] += 1
        if (streak := (streak + 1) % 5) == 0:
            estimate = min(row[column] for row, column in cells)
            weaker = [dst for dst, count in table.items() if count < estimate]
            if weaker:
                del table[weaker[0]]
                table[flow.dst] = 0


def test_threshold_is_the_thesis_packet_for_packet(start):
    flows = packets(1016, 1000)
    cached = hits(start(cache={"policy": "threshold"}), flows)
    assert cached == list(thesis(flows))
    assert 0.87 <= sum(cached) / len(flows) <= 0.90


def test_adaptive_on_flows_one_after_another(start):
    flows = packets(1016, 1000)
    assert sum(hits(start(), flows)) / len(flows) >= 0.97


def test_adaptive_beats_lru_on_shuffled_packets(start):
    flows = packets(1016, 1000, shuffled=True)
    keys, found = [flow.dst for flow in flows], sum(hits(start(), flows))
    assert lru_hits(keys, 32) + 0.10 * len(keys) <= found <= optimal_hits(keys, 32)


def test_the_yardsticks_on_the_textbook_string():
    keys = [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5]
    assert (lru_hits(keys, 3), optimal_hits(keys, 3)) == (2, 5)
