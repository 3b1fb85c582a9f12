"""The Umbrella fabric's configuration, compiler and controller."""

from .compiler import SIZED_BY, compile_exchange

__all__ = ["SIZED_BY", "compile_exchange"]
