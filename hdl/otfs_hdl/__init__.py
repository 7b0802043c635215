"""Amaranth components, and Verilog from them."""

from .cores import make_core
from .generate import Generated, generate

__all__ = ["Generated", "generate", "make_core"]
