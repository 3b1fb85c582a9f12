"""Pipelines, and what it takes to write one."""

from .classifier import Classifier
from .pipeline import Pipeline
from .program import FrameProgram
from .remote_lookup import RemoteLookup
from .umbrella import Umbrella
from .verdict import VERDICT
from .vxlan_gateway import VxlanGateway

__all__ = [
    "VERDICT",
    "Classifier",
    "FrameProgram",
    "Pipeline",
    "RemoteLookup",
    "Umbrella",
    "VxlanGateway",
]
