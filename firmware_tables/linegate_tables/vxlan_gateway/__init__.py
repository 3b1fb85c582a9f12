"""The VXLAN gateway's configuration, table compiler and controller."""

from .compiler import compile_gateway

__all__ = ["compile_gateway"]
