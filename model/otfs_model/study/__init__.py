"""Bit-error-rate studies: planned once, run on any number of workers, and resumable."""

from .folder import load_study
from .plan import Study, sweep
from .results import Point, Results
from .run import read_results, run_study

__all__ = ["Point", "Results", "Study", "load_study", "read_results", "run_study", "sweep"]
