"""Tables, and the match+action stages built on them."""

from .action import Action, action
from .exact import ExactMatch
from .prefix import PrefixMatch
from .program import Program
from .replicate import Replicator
from .stage import Stage

__all__ = ["Action", "ExactMatch", "PrefixMatch", "Program", "Replicator", "Stage", "action"]
