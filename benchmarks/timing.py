"""Area and ECP5 speed of the designs named on the command line, or of all of them."""

import sys
import tempfile
from pathlib import Path

from linegate_boards import synthesise
from linegate_tables import CORES, PIPELINES, Build, Design, find_design

SEEDS = (1, 2, 3)
TABLES = ("size", "addresses", "backends", "buckets", "routes", "routes6", "vnis", "macs", "flood")
TABLES += ("routers", "interfaces", "switches", "flows", "outputs")
# The MACs go without their queues. The rest would need most of the largest ECP5's block RAM.
SMALLER = {
    "tree-match": {"trees": 2},
    "short-cut": {"trees": 2},
    "classifier": {"rules": 144, "keys": "5-tuple"},
    "mac-10g": {"bare": True},
    "mac-1g": {"bare": True},
    "mac-100g": {"bare": True},
    "tester": {"width": 64, "ports": 1, "memory": 2048, "frames": 256, "ipv6": False},
}


def small(design: Design) -> Build:
    """Frames on 64 bits, and 256 entries in every table."""
    sizes = {name: 256 for name in TABLES if name in design.defaults}
    sizes |= SMALLER.get(design.name, {})
    return design.build(**sizes, **({"width": 64} if design.defaults.get("width") == 512 else {}))


def main() -> None:
    print("| Design | LUT4s | Flip-flops | Block RAM, Kibit | MHz | By seed |")
    print("|---|--:|--:|--:|--:|---|")
    for design in map(find_design, sys.argv[1:]) if sys.argv[1:] else (*CORES, *PIPELINES):
        with tempfile.TemporaryDirectory(prefix="linegate-") as scratch:
            report = synthesise(small(design).export(), "ecp5", Path(scratch), seeds=SEEDS)
        area = f"{report.luts:,} | {report.ffs:,} | {report.bram_bits >> 10:,}"
        seeds = ", ".join(f"{mhz:.0f}" for mhz in report.fmax_by_seed)
        print(f"| `{design.name}` | {area} | {report.fmax_mhz:.0f} | {seeds} |", flush=True)


if __name__ == "__main__":
    main()
