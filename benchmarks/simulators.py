"""Wall time and memory of `linegate run` on each simulator."""

import contextlib
import json
import os
import platform
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from linegate_sim import PcapWriter
from linegate_sim.demo import CONFIG

FRAMES = {"fast": 1_000_000, "cocotb": 20_000}
REPEATS = 3

DESTINATIONS = {"tunnelled": "203.0.113.80", "routed": "192.0.2.7"}

METHOD = f"""\
Each figure is the whole of `linegate run vxlan-gateway` as a new process, from start-up to the
last output file, with the simulator already compiled: the median of {REPEATS} runs. The gateway has
512 bits and its default tables. The input is 64-byte UDP frames from 4,096 random clients. A
tunnelled frame leaves as 114 bytes and takes two clocks; a routed one takes one. Memory is the
peak resident set.
"""


def write_capture(path: Path, destination: str, count: int) -> None:
    rng = random.Random(1)
    link = Ether(src="02:00:5e:00:00:f0", dst="02:00:5e:00:00:01")
    clients = (f"198.18.{rng.randrange(256)}.{rng.randrange(256)}" for _ in range(4096))
    frames = [bytes(link / IP(src=src, dst=destination) / UDP() / bytes(22)) for src in clients]
    with contextlib.closing(PcapWriter(path)) as writer:
        for number in range(count):
            writer.write(number, rng.choice(frames))


def run(simulator: str, folder: Path, traffic: str, count: int) -> tuple[float, float]:
    """Seconds and megabytes."""
    capture = folder / f"{traffic}{count}.pcap"
    if not capture.exists():
        write_capture(capture, DESTINATIONS[traffic], count)
    command = [sys.executable, "-m", "linegate_cli", "run", "vxlan-gateway", str(CONFIG)]
    command += ["-i", str(capture), "-o", str(folder / "out"), "--sim", simulator]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    report = {} if status else json.loads((folder / "out" / "report.json").read_text())
    if report.get("frames_out") != count or report["to_host"]:
        sys.exit(f"The {simulator} simulator did not forward every frame")
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def compare(folder: Path, traffic: str) -> None:
    rates, marginal = {}, {}
    for simulator, count in FRAMES.items():
        run(simulator, folder, traffic, 1)  # Compiles it, if need be.
        start_up, _ = run(simulator, folder, traffic, 1)
        times, memories = zip(*(run(simulator, folder, traffic, count) for _ in range(REPEATS)))
        seconds = statistics.median(times)
        rates[simulator], marginal[simulator] = count / seconds, count / (seconds - start_up)
        print(
            f"{simulator:6} {count:9,} {traffic} frames in {seconds:5.1f} s: "
            f"{rates[simulator]:7,.0f} frames/s in {max(memories):.0f} MB "
            f"({marginal[simulator]:,.0f} without {start_up:.1f} s of start-up)"
        )
    ratios = (each["fast"] / each["cocotb"] for each in (rates, marginal))
    print("The fast simulator is {:.0f} times cocotb ({:.0f} without start-up).\n".format(*ratios))


def main() -> None:
    print(METHOD)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory(prefix="linegate-") as scratch:
        for traffic in DESTINATIONS:
            compare(Path(scratch), traffic)


if __name__ == "__main__":
    main()
