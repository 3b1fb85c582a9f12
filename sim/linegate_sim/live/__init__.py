"""Live Linux traffic through simulated gateware."""

from .control import LiveOperator
from .panel import PatchPanel, Traffic
from .reloading import Reloader
from .tap import Tap

__all__ = ["LiveOperator", "PatchPanel", "Reloader", "Tap", "Traffic"]
