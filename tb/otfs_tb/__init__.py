"""cocotb testbenches, simulator runners and the compiled-RTL engine."""

from .simulators import StageResult
from .verify import Verification, verify

__all__ = ["StageResult", "Verification", "verify"]
