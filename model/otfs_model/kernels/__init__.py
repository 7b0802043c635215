"""Compiled twins of `mp.floating` and `mp.golden`: what the `float` and `fixed` engines run.

numba is slow to import, so it is loaded only when a frame is detected.
"""

from ..design import Design
from ..frame import Detection, Frame
from ..mp.fixed import detect


def detect_float(design: Design, frame: Frame) -> Detection:
    """`mp.floating.detect`, compiled."""
    from .launch import floating_detector

    return floating_detector(design, frame)


def detect_fixed(design: Design, frame: Frame) -> Detection:
    """`mp.fixed.detect`, with the golden model's arithmetic compiled."""
    from .launch import fixed_detector

    return detect(design, frame, core=fixed_detector)
