"""Synthesis, place and route, boards and IP packaging."""

from .estimate import estimate
from .flow import Synthesis, synthesise
from .nextpnr import Goal, Timing
from .packaging import package_ip
from .targets import TARGETS, Cost
from .throughput import Throughput

__all__ = [
    "TARGETS",
    "Cost",
    "Goal",
    "Synthesis",
    "Throughput",
    "Timing",
    "estimate",
    "package_ip",
    "synthesise",
]
