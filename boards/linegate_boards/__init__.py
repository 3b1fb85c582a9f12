"""Synthesis of Linegate designs for FPGA families."""

from .synthesis import TARGETS, SynthesisError, SynthesisReport, synthesise

__all__ = ["TARGETS", "SynthesisError", "SynthesisReport", "synthesise"]
