"""Bit-error-rate studies: planned once, run on any number of workers, and resumable."""

from .folder import load_study
from .loss import Loss
from .paper import reproduce
from .plan import Study, sweep
from .results import Point, Results
from .run import read_results, run_study
from .word_lengths import Choice, choose_widths

__all__ = [
    "Choice",
    "Loss",
    "Point",
    "Results",
    "Study",
    "choose_widths",
    "load_study",
    "read_results",
    "reproduce",
    "run_study",
    "sweep",
]
