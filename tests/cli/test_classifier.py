import json
import re
from pathlib import Path

from scapy.layers.inet import ICMP, IP, TCP
from scapy.layers.l2 import Dot1Q
from scapy.utils import wrpcap

from tests.gateware.pipelines.classifier.rules import LINK

from .test_run import results

EXAMPLE = Path(__file__).parents[2] / "examples" / "classifier.tc"


def test_the_example_runs_on_a_fitted_build(linegate, tmp_path):
    def tcp(dst, dport, src="198.51.100.1"):
        return IP(src=src, dst=dst) / TCP(dport=dport)

    packets = [tcp("192.0.2.80", 80), tcp("192.0.2.1", 22), tcp("192.0.2.1", 2222)]
    packets += [tcp("192.0.2.80", 80, "203.0.113.5"), *[IP() / ICMP()] * 11]
    wrpcap(str(tmp_path / "in.pcap"), [LINK / packet for packet in packets])
    (tmp_path / "rules").write_text(EXAMPLE.read_text().replace("port0", "eth0"))

    run = ("run", "classifier", "rules", "-i", "3=in.pcap", "-o", "out dir", "--fit", "--width", 64)
    assert "rules:8: dev: 'eth0' is not" in linegate(*run, status=2)
    linegate(*run, "--dev", "eth0=3")
    rows, report, captures = results(tmp_path)
    assert [(row["out_ports"], row["reason"], row["rule"]) for row in rows] == [
        ("2 1", "", "4"),
        ("", "rule", "5"),
        ("255", "miss", ""),
        ("", "rule", "1"),
        *[("255", "pass", "3")] * 10,
        ("", "policed", "3"),
    ]
    assert bytes(captures["port2"][0]) == bytes(LINK / packets[0])
    assert bytes(captures["port1"][0]) == bytes(LINK / Dot1Q(vlan=100) / tcp("10.0.0.8", 8080))
    counted = [(row["rule"], row["line"], row["packets"]) for row in report["counters"]]
    assert counted == [(1, 8, 1), (2, 9, 3), (3, 10, 11), (4, 14, 1), (5, 23, 1)]
    assert "src_mac" not in report["parameters"]["keys"]


def test_tables_lists_filters_in_the_order_that_they_are_tried(linegate, tmp_path):
    shown = linegate("tables", "classifier", EXAMPLE)
    assert re.search(r"3 +10 +port0 +0 +3 +ip +ip_proto icmp type 8 action police", shown)
    assert re.search(r"rules +ternary +\d+ +1,080", shown)

    (tmp_path / "dump").write_text(json.dumps([{"kind": "flower", "pref": 4, "options": {}}]))
    assert re.search(r"port7 +0 +4", linegate("tables", "classifier", "dump", "--set", "ingress=7"))
    refusal = linegate("tables", "classifier", "dump", "--set", "threshold=9", status=2)
    assert "add --param shortcut=bloom" in refusal
