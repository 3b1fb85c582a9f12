"""The remote lookup's files."""

import json
import random
import zlib
from pathlib import Path

import pytest

from linegate_tables import InputError, Region, find_design
from linegate_tables.remote_lookup import Hop, HostTable, read_connection

LOOKUP = find_design("remote-lookup")
EXAMPLE = (Path(__file__).parents[2] / "examples" / "remote-lookup.yaml").read_text()
ENDS = EXAMPLE.partition("lookup:")[0]


def compiled(folder, text, hosts=None):
    if hosts is not None:
        (folder / "hosts.csv").write_bytes(hosts if isinstance(hosts, bytes) else hosts.encode())
        text += "hosts_file: hosts.csv\n"
    (folder / "lookup.yaml").write_text(text)
    return LOOKUP.compile(folder / "lookup.yaml")


def test_the_configuration_chooses_the_gateware(tmp_path):
    compiled(tmp_path, EXAMPLE.replace("32, policy: adaptive", "100, policy: Threshold"))
    path = tmp_path / "lookup.yaml"
    parameters = LOOKUP.prepare(path, parameters={"cache": "100"})[0].parameters
    assert (parameters["cache"], parameters["policy"]) == (100, "threshold")
    with pytest.raises(InputError, match=r"lookup.yaml: this sets cache to 100, and --param to 64"):
        LOOKUP.prepare(path, parameters={"cache": "64"})
    compiled(tmp_path, ENDS)
    assert LOOKUP.prepare(path, parameters={"cache": "64"})[0].parameters["cache"] == 64


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("loss: 0%", "loss: 5", r":7: server.loss: '5' is not a fraction"),
        ("loss: 0%", "los: 0", r":7: server.los: unknown key; did you mean 'loss'"),
        ("198.51.100.2", "198.51.100.1", r":5: server.ip: .* the switch's own"),
        ("adaptive", "lru", r":9: cache.policy: expected 'adaptive' or 'threshold'"),
        ("entries: 32", "entries: 32, misses: 3", r":9: cache.misses: .* only with"),
        ("entries: 32", "entries: 2000", r":9: cache.entries: 2000 is not between 2 and 1024"),
        ("period_us: 1000", "period_us: 1", r":10: telemetry.period_us: give at least 10"),
        ("10.0.1.2", "10.0.1.1", r":13: hosts\[1\].ip: 10.0.1.1 is already used on line 12"),
        ("10.0.1.2", "224.0.0.1", r":13: hosts\[1\].ip: .* not a unicast address"),
        ("lookup: rdma", "hosts_file: absent", r":8: hosts_file: there is no file"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"lookup.yaml{message}"):
        compiled(tmp_path, EXAMPLE.replace(old, new))


@pytest.mark.parametrize(
    "hosts",
    [
        "10.0.0.1 7 02:00:00:00:00:0a  # A comment.\n\n",
        'IP,Port,MAC\r\n"10.0.0.1","7","02-00-00-00-00-0A"\r\n'.encode("utf-16"),
        "\ufeff10.0.0.1;7;0200.0000.000a;",
    ],
)
def test_spellings_of_a_hosts_file(tmp_path, hosts):
    plan = compiled(tmp_path, ENDS, hosts)
    assert plan.table.hosts == {0x0A000001: Hop(7, 0x02000000000A)}
    assert compiled(tmp_path, ENDS, plan.documents["hosts.txt"]()).table.hosts == plan.table.hosts


@pytest.mark.parametrize(
    ("hosts", "message"),
    [
        ("\n10.0.0.1 7", ":2: expected an address, a port and a MAC"),
        ("10.0.0.01 7 02:00:00:00:00:0a", ":1: '10.0.0.01' is not an IPv4 address"),
        ("10.0.0.1 255 02:00:00:00:00:0a", ":1: '255' is not a port"),
        ("10.0.0.1 1 02:00:00:00:00:0a\n" * 2, ":2: 10.0.0.1 is already used on line 1"),
        ("10.0.1.1 1 02:00:00:00:00:0a", ":1: 10.0.1.1 is already used in .*lookup.yaml"),
        ("# linegate-hosts 2\n", ":1: version 2 needs a newer"),
    ],
)
def test_a_mistake_in_a_hosts_file(tmp_path, hosts, message):
    with pytest.raises(InputError, match=f"hosts.csv{message}"):
        compiled(tmp_path, EXAMPLE, hosts)


def test_a_table_grows_until_no_bucket_overflows():
    crowd = [n for n in range(1 << 14) if zlib.crc32(n.to_bytes(4)) % 256 == 7][:11]
    hosts = {address: Hop(n, random.getrandbits(48)) for n, address in enumerate(crowd)}
    assert HostTable(hosts).buckets > 256
    del hosts[crowd[0]]
    bucket = HostTable(hosts).read(7 * 128, 120)
    assert bucket[80:] == b"".join(address.to_bytes(4) for address in hosts)
    assert bucket[:80] == b"".join(
        mac.to_bytes(6) + bytes([port, 1]) for port, mac in hosts.values()
    )


def test_a_connection_file(tmp_path):
    region, path = {"address": "0x7f0000001000", "key": 5, "size": 4096}, tmp_path / "c.json"
    file = {"format": "linegate-connection", "version": 1, "switch": "192.0.2.1", "psn": 9}
    file |= {"switch_qp": 2, "server_qp": 3, "window": 16, "table": region, "telemetry": region}
    path.write_text(json.dumps(file))
    assert read_connection(path) == (2, 3, 9, 16, [Region(0x7F0000001000, 5, 4096)] * 2)
    with pytest.raises(InputError, match=r"c.json:1: switch: this is for another switch"):
        read_connection(path, 0xC0000203)
    path.write_text(json.dumps(file | {"table": region | {"size": 1000}}))
    with pytest.raises(InputError, match=r"table.size: 1000 is not a power of two"):
        read_connection(path)
