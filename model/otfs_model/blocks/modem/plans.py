"""The FFT plans and the input and output formats of the modem's cores. Each FFT is unitary."""

from typing import NamedTuple

from otfs_model.design import Design
from otfs_model.numeric.format import Format

from ..fft.plan import FftPlan, log2

TRANSFORM_CORES = ("sfft", "isfft", "modulator", "demodulator")


class TransformPlan(NamedTuple):
    """The FFTs of a transform core: one `down` each column, and one `along` each row.

    `along` is None in the modulator and the demodulator, whose M-point transforms cancel.
    """

    down: FftPlan
    along: FftPlan | None

    @property
    def source(self) -> Format:
        """The format of the core's input."""
        return self.down.source

    @property
    def result(self) -> Format:
        """The format of the core's output."""
        return (self.along or self.down).result


def _with_headroom(form: Format, points: int) -> Format:
    """Return `form` widened to hold any unitary transform of `points` of its values.

    I or Q grows by a factor of less than sqrt(2 points).
    """
    return form.grown(log2(points) // 2 + 1)


def transform_plan(design: Design, core: str) -> TransformPlan:
    """Return the plan for one of `TRANSFORM_CORES`. No input makes it saturate."""
    formats = design.formats
    rows, columns = design.shape
    to_time = core in ("isfft", "modulator")
    down = FftPlan(
        rows,
        formats.transform,
        _with_headroom(formats.transform, rows),
        formats.twiddle,
        inverse=to_time,
    )
    if core not in ("sfft", "isfft"):
        return TransformPlan(down, None)
    result = _with_headroom(formats.transform, design.symbols)
    return TransformPlan(down, FftPlan(columns, down.result, result, formats.twiddle, not to_time))


def level_format(design: Design) -> Format:
    """Return the format of a QAM symbol's I or Q level."""
    return Format(design.constellation.axis_bits + 1, 0)


def waveform_format(design: Design) -> Format:
    """Return the format of a sent or received time sample.

    N equal symbols in a column add up to sqrt(N) times their amplitude. The integer bits for that
    peak are taken from the fraction bits. At least two fraction bits stay, so a very short format
    grows.
    """
    wide = design.formats.waveform.grown(headroom := log2(2 * design.doppler_bins) // 2)
    spared = min(headroom, wide.fraction - 2)
    return Format(wide.width - spared, wide.fraction - spared)


def transmitter_plan(design: Design) -> FftPlan:
    """Return the plan of the inverse FFT from symbols to samples, which cannot saturate."""
    source, result = level_format(design), waveform_format(design)
    return FftPlan(design.doppler_bins, source, result, design.formats.twiddle, inverse=True)


def receiver_plan(design: Design) -> FftPlan:
    """Return the plan of the FFT from samples to the input grid of the `mp` detector."""
    formats = design.formats
    return FftPlan(design.doppler_bins, waveform_format(design), formats.sample, formats.twiddle)
