"""Hit rates of the remote lookup's cache, beside three caches in software."""

import itertools
import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from workload import addresses, lru_hits, optimal_hits, packets, static_hits

from linegate_sim import Testbed
from linegate_tables import find_design

METHOD = """\
Flows follow one another between random hosts, one in 50 with 500 to 1,000 packets and the rest with
1 to 50; "shuffled" is the same packets in random order. The seed is 1. `threshold` and `adaptive`
are the gateware's own counters, at 512 bits with one frame at a time. The others are computed.
"""
POLICIES = ("threshold", "adaptive")
COLUMNS = ("Static table", "LRU", *POLICIES, "Offline optimum")
COLOURS = ("#c8c8c8", "#969696", "#e08214", "#2166ac", "#525252")
BATCH = 20_000


class Case(NamedTuple):
    hosts: int
    flows: int
    entries: int
    shuffled: bool

    def __str__(self) -> str:
        return f"{self.hosts:,} hosts, {self.entries} entries" + ", shuffled" * self.shuffled


CASES = [
    Case(*scale, shuffled)
    for scale in ((1016, 1000, 32), (4096, 10_000, 128))
    for shuffled in (False, True)
]


def simulate(case: Case, policy: str) -> int:
    mac = "02:00:00:00:00:0{}".format
    config = {
        "switch": {"mac": mac(1), "ip": "192.0.2.1"},
        "server": {"port": 3, "mac": mac(2), "ip": "192.0.2.2"},
        "cache": {"entries": case.entries, "policy": policy},
        "hosts": [
            {"ip": str(IPv4Address(ip)), "port": 1, "mac": mac(4)} for ip in addresses(case.hosts)
        ],
    }
    with tempfile.TemporaryDirectory(prefix="linegate-") as scratch:
        (path := Path(scratch) / "lookup.json").write_text(json.dumps(config))
        build, plan = find_design("remote-lookup").prepare(path)
    sent = packets(case.hosts, case.flows, shuffled=case.shuffled)
    frames = {flow: flow.frame() for flow in set(sent)}
    with Testbed(build, plan) as bed:
        for start in range(0, len(sent), BATCH):
            outcomes = bed.send((frames[flow] for flow in sent[start : start + BATCH]), serial=True)
            assert all(outcome.verdict == "forward" for outcome in outcomes)
        print(f"Simulated {case}, {policy}", file=sys.stderr)
        return bed.statistics()["tables"]["cache"]["hits"]


def plot(rates: dict[Case, list[float]], path: Path) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    for axes, (case, row) in zip(
        figure.subplots(2, 2, sharex=True, sharey=True).flat, rates.items()
    ):
        axes.bar_label(axes.barh(COLUMNS, row, color=COLOURS), fmt="%.1f", padding=3)
        axes.set(title=str(case), xlim=(0, 112), xticks=range(0, 101, 25))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].invert_yaxis()
    figure.supxlabel("Hits, % of packets. Coloured bars are the gateware, in simulation.")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)


def main() -> None:
    print(METHOD)
    with ProcessPoolExecutor() as pool:
        jobs = {job: pool.submit(simulate, *job) for job in itertools.product(CASES, POLICIES)}
    print(f"| Workload | Packets | {' | '.join(COLUMNS)} |\n|---|{'--:|' * (1 + len(COLUMNS))}")
    rates = {}
    for case in CASES:
        keys = [flow.dst for flow in packets(case.hosts, case.flows, shuffled=case.shuffled)]
        hits = [static_hits(keys, case.entries, case.hosts), lru_hits(keys, case.entries)]
        hits += [
            *(jobs[case, each].result() for each in POLICIES),
            optimal_hits(keys, case.entries),
        ]
        rates[case] = [100 * count / len(keys) for count in hits]
        print(f"| {case} | {len(keys):,} | {' | '.join(f'{rate:.1f}%' for rate in rates[case])} |")
    plot(rates, path := Path(__file__).parents[1] / "build" / "caches.png")
    print(f"\nThe plot is {path}.\n")


if __name__ == "__main__":
    main()
