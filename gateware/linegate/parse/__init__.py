"""Headers, parse graphs, the parser and the deparser."""

from .deparser import Deparser
from .edit import Edit
from .graph import ParseGraph
from .header import Checksum, Header, Length
from .level import ParseError
from .parser import Parser
from .stacks import add_stack, add_vxlan, carries, standard_graph

__all__ = [
    "Checksum",
    "Deparser",
    "Edit",
    "Header",
    "Length",
    "ParseError",
    "ParseGraph",
    "Parser",
    "add_stack",
    "add_vxlan",
    "carries",
    "standard_graph",
]
