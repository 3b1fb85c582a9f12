"""Alveo cards, as plugins for AMD's OpenNIC shell."""

from .plugin import ALVEOS, Alveo

__all__ = ["ALVEOS", "Alveo"]
