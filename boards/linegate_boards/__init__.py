"""Linegate designs on boards, and their cost on FPGA families."""

from .board import Board, Built, Options, Project
from .catalogue import BOARDS, find_board
from .synthesis import TARGETS, SynthesisError, SynthesisReport, synthesise

__all__ = [
    "BOARDS",
    "TARGETS",
    "Board",
    "Built",
    "Options",
    "Project",
    "SynthesisError",
    "SynthesisReport",
    "find_board",
    "synthesise",
]
