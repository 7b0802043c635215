"""What a receiver saw: the spectrum, and one frame's channel and constellations."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...blocks.ep.host import RowEstimate
from ...errors import InputError
from ...files.atomic import replacing
from ...numeric.arrays import Complexes, Reals
from ...numeric.transforms import demodulate
from ...radio.receiver import Reception

KINDS = ("png", "svg", "pdf")

_TONES, _MOST_POINTS, _RANGE_DB = 512, 6000, 45


def periodogram(samples: Complexes) -> Reals:
    """The power at each of 512 frequencies, from the lowest, summed over Hann windows."""
    blocks = samples[: len(samples) // _TONES * _TONES].reshape(-1, _TONES)
    return np.fft.fftshift((np.abs(np.fft.fft(blocks * np.hanning(_TONES))) ** 2).sum(0))


def _decibels(power: Reals) -> Reals:
    return 10 * np.log10(power / (power.max() or 1) + 1e-12)


def draw_spectrum(axes: Axes, power: Reals, rate_hz: float) -> None:
    """A `periodogram`, in dB from its median in the band."""
    in_band = _decibels(power)[power >= np.median(power)]
    megahertz = np.fft.fftshift(np.fft.fftfreq(_TONES, 1e6 / rate_hz))
    axes.plot(megahertz, _decibels(power) - np.median(in_band), linewidth=1)
    axes.set(xlabel="frequency, MHz", ylabel="power, dB")
    axes.grid(alpha=0.3)


def draw_response(axes: Axes, gains: Complexes, spacing_hz: float) -> None:
    """The delay-Doppler response of each row's gains, `[row, lag]`."""
    rows, lags = gains.shape
    grid = np.fft.fftshift(np.fft.fft(gains * np.hanning(rows + 2)[1:-1, None], axis=0), 0)
    lowest, highest = (np.array([0, rows]) - rows // 2 - 0.5) * spacing_hz / rows / 1e3
    image = axes.imshow(
        _decibels(np.abs(grid) ** 2),
        origin="lower",
        aspect="auto",
        extent=(-0.5, lags - 0.5, lowest, highest),
        vmin=-_RANGE_DB,
    )
    axes.set(xlabel="delay, symbols", ylabel="Doppler, kHz", ylim=(lowest * 0.6, highest * 0.6))
    axes.figure.colorbar(image, ax=axes, label="power, dB")


def draw_constellation(axes: Axes, symbols: Complexes) -> None:
    """Some of the symbols, scaled to a power of 1."""
    shown = symbols.ravel()[:: symbols.size // _MOST_POINTS + 1]
    shown = shown / (np.mean(np.abs(shown) ** 2) ** 0.5 or 1)
    axes.plot(shown.real, shown.imag, ".", markersize=1.5, alpha=0.5, rasterized=True)
    axes.set(xlabel="I", ylabel="Q", xlim=(-2, 2), ylim=(-2, 2), aspect="equal")


def received_grid(reception: Reception) -> Complexes:
    """The data's columns of the delay-Doppler grid, before detection."""
    guard = reception.mode.design.guard
    assert reception.found
    return demodulate(reception.found.rows[:-1, guard:-guard])


def estimated_gains(reception: Reception) -> Complexes:
    """Each row's impulse response, as `[row, lag]`."""
    estimate = reception.detection and reception.detection.estimate
    assert isinstance(estimate, RowEstimate)
    return estimate.gains


class ReceiverView:
    """Gathers the recording's spectrum, and the first frame that passed, or else the first."""

    def __init__(self, path: Path, rate_hz: float) -> None:
        if path.suffix[1:].lower() not in KINDS:
            raise InputError(f"the plot {path} must end in one of .{', .'.join(KINDS)}")
        self._path, self._rate_hz, self._power = path, rate_hz, np.zeros(_TONES)
        self._shown: Reception | None = None

    def listen(self, piece: Complexes) -> Complexes:
        """Add some samples to the spectrum, and give them back."""
        self._power += periodogram(piece)
        return piece

    def consider(self, reception: Reception) -> None:
        """Offer a frame."""
        has_passed = reception.packet.payload is not None
        if not self._shown or (has_passed and self._shown.packet.payload is None):
            self._shown = reception

    def save(self) -> None:
        """Write the figure. With no frame, it is the spectrum alone."""
        figure = Figure(figsize=(9, 7.5), layout="constrained")
        if frame := self._shown:
            spectrum, response, before, after = figure.subplots(2, 2).flat
            draw_response(response, estimated_gains(frame), frame.mode.design.spacing_hz)
            assert frame.detection
            assert frame.detection.equalised is not None
            draw_constellation(before, received_grid(frame))
            draw_constellation(after, frame.detection.equalised)
            response.set_title("Estimated delay-Doppler response")
            before.set_title("Before detection")
            after.set_title("After detection")
            figure.suptitle(
                f"Mode {frame.mode.name}, SNR {frame.snr_db:.1f} dB, "
                f"carrier offset {frame.cfo_hz / 1e3:.1f} kHz"
            )
        else:
            spectrum = figure.subplots()
            figure.suptitle("No frame was found")
        draw_spectrum(spectrum, self._power, self._rate_hz)
        spectrum.set_title("Spectrum")
        with replacing(self._path) as stream:
            figure.savefig(stream, format=self._path.suffix[1:].lower(), dpi=100)
