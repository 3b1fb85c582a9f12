"""The time base, and MACs that stamp frames by it."""

from .cmac import CmacLine
from .command import COMMAND, REPORT, Checksum, Fault
from .follower import TimeFollower
from .gmii import GmiiLine, MiiLine, RgmiiLine
from .line import Line
from .mac import Mac
from .planner import StampPlanner
from .time import TimeBase
from .xgmii import XgmiiLine

__all__ = [
    "COMMAND",
    "REPORT",
    "Checksum",
    "CmacLine",
    "Fault",
    "GmiiLine",
    "Line",
    "Mac",
    "MiiLine",
    "RgmiiLine",
    "StampPlanner",
    "TimeBase",
    "TimeFollower",
    "XgmiiLine",
]
