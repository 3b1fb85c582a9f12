"""Live Linux traffic through simulated gateware."""

from .panel import PatchPanel, Traffic
from .reloading import Reloader
from .tap import Tap

__all__ = ["PatchPanel", "Reloader", "Tap", "Traffic"]
