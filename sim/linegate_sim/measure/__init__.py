"""Measuring a pipeline with the tester, through MACs on both sides."""

from .report import MEASUREMENT_VERSION, SIZES, measure

__all__ = ["MEASUREMENT_VERSION", "SIZES", "measure"]
