"""The host's side of the message-passing receiver."""

from otfs_model.design import Design
from otfs_model.link.frame import Frame
from otfs_model.numeric.arrays import Ints, split

from ..mp.host import ScaledTaps
from .plans import waveform_format


def quantise_samples(design: Design, scaled: ScaledTaps, frame: Frame) -> Ints:
    """Scale a frame's samples like its taps, and quantise them for the core `receiver`.

    The result is `[axis, n, l]`: I or Q, row and column.
    """
    return waveform_format(design).quantise(split(frame.samples * scaled.gain))
