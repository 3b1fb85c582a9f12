import csv
import json
import re
from pathlib import Path

from scapy.contrib.roce import BTH
from scapy.layers.inet import IP
from scapy.utils import RawPcapWriter, rdpcap

from tests.gateware.pipelines.remote_lookup.network import packet

EXAMPLE = Path(__file__).parents[2] / "examples" / "remote-lookup.yaml"


def test_run_writes_rows_in_input_order_and_captures_in_output_order(linegate, tmp_path):
    hot, cold = packet("10.0.1.1"), packet("10.0.1.2")
    with RawPcapWriter(str(tmp_path / "in.pcap"), linktype=1) as capture:
        capture.write([*[hot] * 9000, cold, hot, packet("10.0.3.3")])
    shown = linegate("run", "remote-lookup", EXAMPLE, "-i", "in.pcap", "-o", "out")
    assert re.search(r"Cache: 8,\d\d\d hits and \d+ misses, 9\d\.\d% hits", shown)

    out = tmp_path / "out"
    rows = list(csv.DictReader((out / "verdicts.csv").read_text().splitlines()))
    last = [(row["frame"], row["reason"], row["cached"]) for row in rows[-3:]]
    assert last == [("9001", "", "0"), ("9002", "", "1"), ("9003", "unknown_host", "0")]
    assert [each[IP].dst for each in rdpcap(str(out / "port1.pcap"))[-2:]] == [
        "10.0.1.1",
        "10.0.1.2",
    ]
    report = json.loads((out / "report.json").read_text())
    assert (report["frames_in"], report["frames_out"]) == (9003, 9002)
    reads = [each for each in rdpcap(str(out / "port3.pcap")) if each[BTH].opcode == 0x0C]
    assert len(reads) == report["server"]["reads"] == 3


def test_a_long_run_leaves_the_last_sketch(linegate, tmp_path):
    with RawPcapWriter(str(tmp_path / "in.pcap"), linktype=1) as capture:
        capture.write([packet("10.0.1.1")] * 5 + [bytes(60)] * 200)
    (tmp_path / "lookup.yaml").write_text(EXAMPLE.read_text().replace("us: 1000", "us: 10"))
    linegate(
        "run", "remote-lookup", "lookup.yaml", "-i", "in.pcap", "-o", "out", "--pace", "serial"
    )
    sketch = json.loads((tmp_path / "out" / "sketch.json").read_text())
    assert [(len(row), sum(row)) for row in sketch["counts"]] == [(256, 5)] * 4
    linegate("run", "remote-lookup", EXAMPLE, "-i", "in.pcap", "-o", "out")
    assert not (tmp_path / "out" / "sketch.json").exists()


def test_tables_writes_the_hosts_for_the_server(linegate, tmp_path):
    shown = linegate("tables", "remote-lookup", EXAMPLE, "-o", "out")
    assert re.search(r"cache +cache +0 +32 +0% +cache=32", shown)
    assert "10.0.2.1 2 02:00:5e:00:02:01\n" in (tmp_path / "out" / "hosts.txt").read_text()
