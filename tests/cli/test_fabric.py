"""Commands on a whole exchange, and on one switch of it."""

import csv
import json

import pytest
from scapy.utils import rdpcap, wrpcap

from tests.exchange import A, B, C, describe, write

RUN = ("run", "umbrella", "exchange.json", "-o", "out")


@pytest.fixture(autouse=True)
def _files(tmp_path):
    write(tmp_path, describe([A, B, C]))
    frames = [A.conversation(B)[0][0], A.conversation(C)[2][0], B.conversation(A)[2][0]]
    wrpcap(str(tmp_path / "a.pcap"), frames, linktype=1)


def captures(tmp_path):
    return {p.name: [bytes(f) for f in rdpcap(str(p))] for p in (tmp_path / "out").glob("*.pcap")}


@pytest.mark.parametrize("pace", ["line", "serial", "capture"])
def test_a_whole_fabric_runs(linegate, tmp_path, pace):
    shown = linegate(*RUN, "-i", "member1=a.pcap", "--pace", pace)
    with (tmp_path / "out" / "verdicts.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    columns = ("in_port", "verdict", "out_ports", "reason", "path")
    assert [tuple(row[name] for name in columns) for row in rows] == [
        ("edge1:1", "forward", "edge3:3", "", "edge1:49 core1:2"),
        ("edge1:1", "forward", "edge1:2", "", ""),
        ("edge1:1", "drop", "", "wrong_source_mac", ""),
    ]
    assert {name: frames[0][:6].hex(":") for name, frames in captures(tmp_path).items()} == {
        "edge1.port49.pcap": "02:03:00:00:00:00",
        "core1.port2.pcap": "03:00:00:00:00:00",
        "edge3.port3.pcap": B.mac,
        "edge1.port2.pcap": C.mac,
    }
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert (report["ports"], report["tables"]["core1.labels"]["hits"]) == (
        {"edge1:2": 1, "edge3:3": 1},
        1,
    )
    row = {"counter": "to_member", "member": "member2", "port": "edge3:3", "protocol": "arp"}
    assert row | {"packets": 1, "bytes": 42} in report["counters"]
    assert "port edge3:3" in shown


def test_links_can_be_down_with_or_without_the_controller(linegate, tmp_path):
    failure = (*RUN, "-i", "edge1:1=a.pcap", "--link-down", "core1:2")
    assert "link_down" in linegate(*failure, "--no-controller")
    assert "1 links down, 2 paths rewritten" in linegate(*failure)
    assert captures(tmp_path).keys() == {
        f"{port}.pcap"
        for port in ("edge1.port2", "edge1.port50", "core2.port7", "core3.port9", "edge3.port3")
    }

    (tmp_path / "out" / "mine.port1.pcap").write_bytes((tmp_path / "a.pcap").read_bytes())
    linegate(*RUN, "--switch", "edge1", "-i", "1=a.pcap", "--link-down", "49")
    assert captures(tmp_path).keys() == {"port2.pcap", "port50.pcap", "mine.port1.pcap"}
    assert captures(tmp_path)["port50.pcap"][0][:6].hex(":") == "07:09:03:00:00:00"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("-i", "a.pcap"), "say which switch port 0 is on"),
        (("-i", "membr1=a.pcap"), "did you mean member1?"),
        (("-i", "egde1:1=a.pcap"), "there is no switch 'egde1' here; did you mean edge1?"),
        (("-i", "1=a.pcap", "--switch", "edge2"), "there is no switch 'edge2'"),
        (("-i", "member1=a.pcap", "--link-down", "edge1:300"), "ports are 0 to 254"),
    ],
)
def test_ports_that_do_not_exist(linegate, tmp_path, arguments, cause):
    assert cause in linegate(*RUN, *arguments, status=2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("taps", "cause"),
    [
        (["edge1:49=a"], "port edge1:49 has a link to core1:1"),
        (["edge1:1=a", "member1=b"], "port edge1:1 is given two devices"),
        (["member1=a", "member2=a"], "the device a is given to two ports"),
        (["member1=name-of-16-bytes"], "a device's name is 1 to 15"),
        (["member1"], "--tap takes PORT=NAME"),
    ],
)
def test_taps_that_cannot_be_patched(linegate, taps, cause):
    assert cause in linegate("live", "umbrella", "exchange.json", "--tap", *taps, status=2)


def test_tables_shows_paths_and_entries_and_draws_the_fabric(linegate, tmp_path):
    shown = linegate("tables", "umbrella", "exchange.json", "-o", "out")
    assert "edge1:50 core2:7 core3:9" in shown
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["fabric.svg"]
    shown = linegate("tables", "umbrella", "exchange.json", "--switch", "edge1")
    assert "backup_port=50 backup_labels=07:09:00:00:00" in shown
