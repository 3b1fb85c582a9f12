import contextlib
import gzip
import struct

import pytest
from scapy.layers.l2 import Ether
from scapy.utils import PcapNgWriter, RawPcapReader, rdpcap, wrpcap

from linegate_sim import PcapWriter, read_capture
from linegate_tables import InputError

FRAMES = [bytes(range(length)) for length in (14, 61, 200)]
TIMES = [1_700_000_000_000_001_000 + 2000 * n for n in range(3)]


def packets():
    for n, data in enumerate(FRAMES):
        packet = Ether(data)
        packet.time = 1_700_000_000 + (1 + 2 * n) / 1e6
        yield packet


def read(tmp_path, content):
    (tmp_path / "capture").write_bytes(content)
    return list(read_capture(tmp_path / "capture"))


def pcap(*records, link=1):
    header = struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link)
    return header + b"".join(
        struct.pack("<4I", 0, 0, len(data), size) + data for data, size in records
    )


def block(order, kind, fields, *values, tail=b""):
    body = struct.pack(order + fields, *values) + tail + bytes(-len(tail) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def section(order):
    return block(order, 0x0A0D0D0A, "I2Hq", 0x1A2B3C4D, 1, 0, -1)


def interface(order, link=1, options=b""):
    return block(order, 1, "2HI", link, 0, 0, tail=options)


def packet(order, index, ticks, data):
    return block(order, 6, "5I", index, 0, ticks, len(data), len(data), tail=data)


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize("nano", [False, True])
@pytest.mark.parametrize("zipped", [False, True])
def test_reads_scapys_pcap(tmp_path, order, nano, zipped):
    wrpcap(str(tmp_path / "misnamed.pcapng"), packets(), endianness=order, nano=nano, gz=zipped)
    frames = list(read_capture(tmp_path / "misnamed.pcapng"))
    assert [(frame.data, frame.skipped) for frame in frames] == [(data, "") for data in FRAMES]
    assert [frame.time_ns for frame in frames] == pytest.approx(TIMES, abs=300, rel=0)


def test_reads_scapys_pcapng_zipped_or_not(tmp_path):
    with PcapNgWriter(str(tmp_path / "made")) as writer:
        writer.write(list(packets()))
    made = (tmp_path / "made").read_bytes()
    assert [frame.data for frame in read(tmp_path, made)] == FRAMES
    assert read(tmp_path, gzip.compress(made)) == read(tmp_path, made)


def test_pcapng_sections_interfaces_and_options(tmp_path):
    binary_time = struct.pack(">2HB3x", 9, 1, 0x82) + struct.pack(">2Hq", 14, 8, 10)
    with_fcs = struct.pack(">2HB3x", 13, 1, 32)
    content = section("<") + interface("<", 113) + interface("<") + block("<", 0xBAD, "I", 0)
    content += packet("<", 0, 1, b"cooked") + packet("<", 1, 5, FRAMES[0])
    content += section(">") + interface(">", options=binary_time) + interface(">", options=with_fcs)
    content += packet(">", 0, 2, FRAMES[1]) + block(">", 3, "I", 200, tail=FRAMES[2])
    content += packet(">", 1, 7, FRAMES[0] + b"FCS!")
    assert read(tmp_path, content) == [
        (1000, b"", "link_type"),
        (5000, FRAMES[0], ""),
        (10_500_000_000, FRAMES[1], ""),
        (10_500_000_000, FRAMES[2], ""),
        (7000, FRAMES[0], ""),
    ]


def test_unusable_frames_are_marked(tmp_path):
    content = pcap((FRAMES[1], 100), (b"", 0), (FRAMES[0], 14), (FRAMES[2], 200))
    for cut in (1, 205):
        reasons = [frame.skipped for frame in read(tmp_path, content[:-cut])]
        assert reasons == ["snap_length", "empty", "", "file_cut_short"]
    assert read(tmp_path, gzip.compress(content)[:-4])[-1].skipped == "file_cut_short"
    cut_ng = section("<") + interface("<") + packet("<", 0, 0, FRAMES[1])[:-9]
    assert [frame.skipped for frame in read(tmp_path, cut_ng)] == ["file_cut_short"]


def test_a_declared_fcs_is_removed(tmp_path):
    assert read(tmp_path, pcap((FRAMES[1] + b"FCS!", 65), link=0x24000001))[0].data == FRAMES[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"mac: 02", "not a pcap or pcapng capture: it begins with 6d 61 63 3a"),
        (pcap()[:20], "ends inside its pcap header"),
        (pcap(link=113), r"link type 113 \(Linux cooked\) is not Ethernet"),
        (pcap((b"a", 1)) + b"\xff" * 16, "frame 2: a length of 4,294,967,295 bytes"),
        (b"\x1f\x8b" + bytes(20), "cannot be read"),
        (section("<") + packet("<", 0, 0, b"data"), "frame 1: interface 0 has not been described"),
        (section("<") + interface("<")[:-1] + b"\x01", "two lengths differ"),
        (section("<") + block("<", 1, "I", 1), "too short for its fields"),
        (section("<") + interface("<", 101) + packet("<", 0, 0, b"data"), r"101 \(raw IP\)"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"capture: .*{message}"):
        read(tmp_path, content)


def test_scapy_reads_what_we_write(tmp_path):
    with contextlib.closing(PcapWriter(tmp_path / "out.pcap")) as writer:
        writer.write(5_000_000_007, FRAMES[1])
    (only,) = rdpcap(str(tmp_path / "out.pcap"))
    assert (only.original, int(only.time * 10**9)) == (FRAMES[1], 5_000_000_007)


def test_the_corpus_reads_as_in_scapy_or_is_not_ethernet(corpus):
    refusals, frames = [], 0
    for path in sorted((corpus / "pcap").glob("*/*")):
        try:
            ours = list(read_capture(path))
        except InputError as error:
            refusals.append(error.cause)
            continue
        with RawPcapReader(str(path)) as reader:
            theirs = [reader._read_packet(1 << 20)[0] for _ in ours]
            assert not list(reader), path.name
        for frame, data in zip(ours, theirs):
            assert frame.skipped or frame.data == data, path.name
            frames += not frame.skipped
    assert frames > 900
    assert refusals
    assert all("is not Ethernet" in cause for cause in refusals)
