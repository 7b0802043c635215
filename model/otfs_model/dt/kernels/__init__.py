"""Compiled twins of `dt.floating` and `dt.golden`: what the `float` and `fixed` engines run.

numba is slow to import, so it is loaded only when a frame is detected.
"""

from ...design import Design
from ...frame import Detection, Frame
from .. import fixed as fixed_point
from .. import floating as floating_point


def detect_float(design: Design, frame: Frame) -> Detection:
    """`dt.floating.detect`, compiled where the FFT can take a column."""
    rows = design.doppler_bins
    if rows < 4 or rows & (rows - 1):
        return floating_point.detect(design, frame)
    from .launch import floating_detector

    return floating_detector(design, frame)


def detect_fixed(design: Design, frame: Frame) -> Detection:
    """`dt.fixed.detect`, with the golden model's arithmetic compiled."""
    from .launch import fixed_detector

    return fixed_point.detect(design, frame, core=fixed_detector)
