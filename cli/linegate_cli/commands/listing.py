"""``linegate list``."""

from linegate_boards import TARGETS
from linegate_tables import CORES, PIPELINES, Design

from ..display import show_table

__all__ = ["list_designs"]


def _row(design: Design) -> tuple[str, str, str]:
    def spell(value: object) -> str:
        return ",".join(map(str, value)) if isinstance(value, tuple) else str(value).lower()

    parameters = " ".join(f"{name}={spell(value)}" for name, value in design.defaults.items())
    return design.name, design.summary, parameters


def list_designs() -> None:
    """List the pipelines and cores, with their parameters and defaults."""
    show_table(("Pipeline", "What it does", "Parameters"), map(_row, PIPELINES))
    show_table(("Core", "What it does", "Parameters"), map(_row, CORES))
    print(f"Synthesis targets: {', '.join(TARGETS)}")
