"""The tester's configuration file."""

import pytest

from linegate_tables import InputError, find_design

TESTER = find_design("tester")
FLOW = "generate:\n  - port: 0\n    headers: {udp: }\n    rate: 10%\n"


def prepared(folder, text, **more):
    (folder / "tester.yaml").write_text(text)
    return TESTER.prepare(folder / "tester.yaml", **more)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FLOW.replace("10%", "10"), r":4: .*rate: expected a rate above zero"),
        (FLOW.replace("10%", "11Gbps"), r":4: .*110.0% of the link"),
        (FLOW.replace("udp: ", "upd: "), r":3: .*unknown header; did you mean udp"),
        (FLOW.replace("udp: ", "udp: {port: 1}"), r":3: .*unknown field"),
        (FLOW.replace("udp: ", "udp: , tcp: "), r":3: .*cannot have udp too"),
        (FLOW.replace("udp: ", "udp: {sport: {count: [9, 1]}}"), r":3: .*must go upward"),
        (FLOW.replace("udp: ", "udp: {length: {count: [1, 9]}}"), r":3: .*cannot vary"),
        (FLOW + "    size: 63\n", r":5: .*good frames have 64 to 9220 bytes"),
        (FLOW + "    stamp_at: 53\n", r":5: .*would not fit 64 bytes"),
        (FLOW + "    stamp_at: 41\n", r":5: .*in the headers: give 42 or more"),
        (FLOW.replace("10%", "500MB/s"), r":4: .*expected a rate"),
        ("monitor: {filter: [{dport: [80, 443]}]}", r":1: .*expected a port, or a range"),
        ("beside: {pipeline: tester, config: tester.yaml}", r":1: .*cannot hold another"),
        (FLOW + "    repeat: 2\n", r":5: .*goes with a capture"),
        (FLOW + "    payload: 0xabc\n", r":5: .*expected zeros"),
        (FLOW + "    capture: in.pcap\n", r":2: .*either a capture or headers"),
        ("generate: [{port: 0, capture: absent.pcap}]", r":1: .*there is no file"),
        ("ports: 1\ncables: [[0, 1]]", r":1: .*port 1 is used"),
        ("cables: [[0, 1],\n [1, 2]]", r":2: .*port 1 is already used on line 1"),
        ("monitor: {filter: [{dport: 9-1}]}", r":1: .*the range 9-1 is empty"),
        ("beside: {pipeline: umbrela, config: x}", r":1: .*did you mean umbrella"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match="tester.yaml" + message):
        prepared(tmp_path, text)


def test_too_many_flows_name_the_parameter_and_fit_finds_room(tmp_path):
    text = FLOW + FLOW.partition("\n")[2] * 8
    with pytest.raises(InputError, match="--param flows=N"):
        prepared(tmp_path, text)
    assert prepared(tmp_path, text, fit=True)[0].parameters["flows"] >= 9


def test_an_overbooked_port_gets_a_warning(tmp_path):
    text = (FLOW + FLOW.partition("\n")[2]).replace("10%", "60%")
    assert prepared(tmp_path, text)[1].warnings == ["port 0 is asked for 120.0% of its link"]


def test_what_cannot_be_measured_or_met_gets_a_warning(tmp_path):
    second = FLOW.partition("\n")[2].replace("port: 0", "port: 1").replace("10%", "1pps")
    text = f"{FLOW}    stamp_at: 48\n{second}    stamp_at: 50\n    gaps: poisson\n"
    rounded, unmeasured = prepared(tmp_path, text)[1].warnings
    assert "tester.yaml:10: generate[1].gaps: a Poisson rate under 500 pps" in rounded
    assert "tester.yaml:9: generate[1].stamp_at: not measured" in unmeasured
