"""cocotb testbenches, simulator runners and the compiled-RTL engine."""

from .compiled import CompiledCore
from .engine import compile_core
from .simulators import StageResult
from .verify import Verification, verify

__all__ = ["CompiledCore", "StageResult", "Verification", "compile_core", "verify"]
