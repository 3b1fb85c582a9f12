"""The tester's configuration, and what its monitor gives back."""

from .compiler import compile_tester
from .monitor import Capture, read_record
from .plan import TesterPlan

__all__ = ["Capture", "TesterPlan", "compile_tester", "read_record"]
