"""The tutorial and the examples of reuse, run outside our tree as the manual says."""

import csv
import json
import runpy
import shutil
import subprocess
import sys

import pytest
from scapy.utils import rdpcap

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")


@pytest.fixture
def run(linegate, tmp_path):
    """Copy the examples out. Returns a function that runs a command in one of their folders."""
    linegate("examples", "-o", "my examples")

    def inside(folder, program, *arguments):
        programs = {"python": [sys.executable], "linegate": [sys.executable, "-m", "linegate_cli"]}
        command = [*programs.get(program, [program]), *arguments]
        done = subprocess.run(
            command, cwd=tmp_path / "my examples" / folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return inside


def test_the_tutorial(run, tmp_path):
    folder = tmp_path / "my examples" / "tutorial"
    assert "1 passed" in run("tutorial", "python", "-m", "pytest", "test_relay.py")

    run("tutorial", "python", "traffic.py")
    run(
        "tutorial",
        "linegate",
        *["run", "relay:RELAY", "relay.yaml", "-i", "traffic.pcap", "-o", "out"],
    )
    with (folder / "out" / "verdicts.csv").open() as file:
        rows = [(row["verdict"], row["out_ports"], row["reason"]) for row in csv.DictReader(file)]
    assert rows == [
        ("forward", "1", ""),
        ("forward", "2", ""),
        ("drop", "", "unknown_tenant"),
        ("drop", "", "looping"),
        ("host", "255", "no_label"),
    ]
    scapy = runpy.run_path(folder / "traffic.py")
    (delivered,) = rdpcap(str(folder / "out" / "port2.pcap"))
    assert delivered.original == bytes(scapy["LINK"] / scapy["PACKET"])

    run("tutorial", "linegate", "export", "relay:RELAY", "--width", "64", "-o", "rtl")
    assert "module linegate_relay(" in (folder / "rtl" / "linegate_relay.v").read_text()
    blocks = json.loads((folder / "rtl" / "manifest.json").read_text())["blocks"]["core"]["blocks"]
    assert [bits for _, bits in blocks["tenants"]["key"]] == [24]


def test_a_core_in_amaranth(run, tmp_path):
    assert run("reuse", "python", "in_amaranth.py") == "[[1, 2, 253], [128, 128]]\n"
    assert "module gate(" in (tmp_path / "my examples" / "reuse" / "gate.v").read_text()


@needs_icarus
def test_an_export_in_verilog(run):
    run("reuse", "linegate", "export", "frame-fifo", "--width", "64", "-o", "rtl")
    run("reuse", "iverilog", "-o", "top", "in_verilog.v", "rtl/linegate_frame_fifo.v")
    assert sorted(run("reuse", "vvp", "top").splitlines()) == [
        "dropped a frame",
        "frame 0, port 5, last keep 0f",
        "frame 2, port 5, last keep 0f",
    ]


def test_an_edited_example_is_not_overwritten(run, linegate, tmp_path):
    (mine := tmp_path / "my examples" / "tester.yaml").write_text("mine")
    assert "tester.yaml: this would be" in linegate("examples", "-o", "my examples", status=2)
    assert mine.read_text() == "mine"
