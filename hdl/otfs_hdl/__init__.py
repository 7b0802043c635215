"""The OTFS cores as Amaranth components, and the generator that writes them as Verilog."""

from otfs_model.old_names import keep_old_names

from .cores import frame_cycles, make_core
from .export.generate import Generated, generate

__all__ = ["Generated", "frame_cycles", "generate", "make_core"]

keep_old_names(__name__)
