"""Simulating a tester, with its MACs and cables."""

from .bed import CardBed
from .run import run_tester
from .simulator import CardSimulator, Happened, Seen

__all__ = ["CardBed", "CardSimulator", "Happened", "Seen", "run_tester"]
