"""Wall time to compile a large Umbrella exchange."""

import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from linegate_tables import find_design

MEMBERS, SWITCHES, REPEATS = 1000, 30, 5

METHOD = f"""\
{MEMBERS:,} members with IPv4 and IPv6 on {SWITCHES} switches, from a YAML file. Every switch has
members, so all pairs need a path and a backup. Each is on a ring and has two more links at random.
Each figure is the median of {REPEATS} runs.
"""


def exchange() -> str:
    rng, lines = random.Random(1), ["switch_matrix:", "  links:"]
    ports = [iter(range(100, 255)) for _ in range(SWITCHES)]
    for a in range(SWITCHES):
        others = [n for n in range(SWITCHES) if n != a]
        for b in ((a + 1) % SWITCHES, *rng.sample(others, 2)):
            lines.append(f"    - [s{a}, {next(ports[a])}, s{b}, {next(ports[b])}]")
    lines.append("hosts_matrix:")
    for n in range(MEMBERS):
        high, low = divmod(n + 1, 256)
        lines += [
            f"  - name: member{n}",
            "    interfaces:",
            f"      - {{switch: s{n % SWITCHES}, swport: {1 + n // SWITCHES},"
            f" mac: 02:00:00:00:{high:02x}:{low:02x},"
            f" ipv4: 198.18.{high}.{low}/15, ipv6: 2001:db8::{n + 1:x}/64}}",
        ]
    return "\n".join(lines)


def seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    print(METHOD)
    with tempfile.TemporaryDirectory(prefix="linegate-") as scratch:
        path = Path(scratch) / "exchange.yaml"
        path.write_text(exchange())
        compiling = seconds(lambda: find_design("umbrella").compile(path))
        command = [sys.executable, "-m", "linegate_cli", "tables", "umbrella", str(path)]
        whole = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    print(f"From the file to every switch's entries: {compiling:.2f} s")
    print(f"`linegate tables` as a new process, which also places them: {whole:.2f} s\n")


if __name__ == "__main__":
    main()
