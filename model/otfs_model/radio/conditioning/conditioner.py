"""Decide, frame by frame, which corrections a recording needs."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...blocks.frontend import air
from ...link.mixing import Pieces
from ...numeric.arrays import Complexes
from .band import Band
from .converter import RunningMean, measured_dc, measured_image
from .corrections import Corrections, Tuning
from .findings import Findings, Tone
from .notches import Notches, reach
from .search import PreambleSearch, Sighting
from .tape import Tape
from .tones import MOST_TONES, Line, Spectrum

# The front end is left an offset of up to this share of its range while the recording is not
# shifted at all. Once it is, the offset is kept smaller, since the pulse is then better matched.
_UNTOUCHED_RANGE = 0.9
_SHIFTED_RANGE = 0.25
# The drift is fitted to this many of the latest frames, and to no fewer than `_LEAST_TRACK`.
_TRACK = 16
_LEAST_TRACK = 6
# After a silence of this many frames the fit starts again, or a small jump would look like a drift.
_TRACK_GAP = 8
# A drift is removed if it is this many standard errors, and moves the carrier by this many Doppler
# bins in a frame. Less than that is an ordinary Doppler shift to the estimator.
_DRIFT_ERRORS = 8
_DRIFT_BINS = 0.25
# Frames that pass are examined at intervals that double, up to this many symbols.
_CHECK_SYMBOLS = 1 << 19
# No more of a frame than this many symbols is examined, which bounds the time on large grids.
_MOST_EXAMINED = 32768
# An image or a DC offset at this amplitude, 40 dB below the signal, costs no mode anything.
_NEGLIGIBLE = 0.01
# The front end removes a steady DC offset itself. It is left one of up to this share of the power,
# unless the recording is shifted, which turns DC into a tone.
_FRONT_END_DC = 0.15
# The matched filter suffices until the power beside the band is this many times the signal's.
_MOST_OUTSIDE = 2


def _decibels(power: float) -> float:
    return 10 * math.log10(power)


class Conditioner:
    """The corrections of one recording, and the evidence for them.

    The methods that take evidence return whether they changed a correction. The stream must then
    be `corrected` afresh.
    """

    def __init__(self, band: Band, given_hz: float | None) -> None:
        self.band = band
        self._given_hz = given_hz
        self._frame_s = air.frame_symbols(band.design) / band.symbol_rate
        self._passed = 0
        self._next_check = 1
        self._dc = RunningMean()
        self._image = RunningMean()
        self._notches = Notches(band.design, [])
        self._track: deque[tuple[float, float]] = deque(maxlen=_TRACK)
        self._examined: int | None = None
        middle_hz = band.rate_hz / 4 if band.is_real else 0.0
        self._expected_hz = middle_hz if given_hz is None else given_hz
        self._corrections = Corrections(tuning=Tuning(self._expected_hz))
        self._is_retuned = False
        self.findings = self._pending = Findings()

    @property
    def tuning(self) -> Tuning:
        """Where the carrier is taken to be."""
        return self._corrections.tuning

    @cached_property
    def search(self) -> PreambleSearch:
        """The search for preambles, which a recording without gaps never needs."""
        band = self.band
        half = band.symbol_rate / 2
        if self._given_hz is not None:
            return PreambleSearch(band, self._given_hz - half, self._given_hz + half)
        if band.is_real:
            return PreambleSearch(band, half, band.rate_hz / 2 - half)
        return PreambleSearch(band, -band.rate_hz / 2, band.rate_hz / 2)

    def warm_up(self) -> None:
        """Load what the search and the notches need."""
        self.search.sightings(Tape([], 1), 0, 1)
        Notches(self.band.design, [0]).warm_up()

    def is_check_due(self) -> bool:
        """Count a frame that passed, and return whether it is its turn to be examined."""
        self._passed += 1
        if self._passed < self._next_check:
            return bool(self._corrections.image) and self._image.error > _NEGLIGIBLE / 2
        longest = max(_CHECK_SYMBOLS // air.frame_symbols(self.band.design), 1)
        self._next_check += min(self._passed, longest)
        return True

    def corrected(self, pieces: Pieces, start: int) -> Iterator[Complexes]:
        """Return the receiver's samples, for the recording's `pieces` from its sample `start`."""
        samples = self._corrections.baseband(pieces, self.band, start)
        return self._notches.cancel(samples) if len(self._notches.frequencies) else samples

    def rebase(self, elapsed: int) -> None:
        """Count samples from 0 again, after `elapsed` of them."""
        seconds = elapsed / self.band.rate_hz
        tuning = self.tuning._replace(seconds=self.tuning.seconds - seconds)
        self._corrections = self._corrections._replace(tuning=tuning)
        self._track = deque(((at - seconds, hz) for at, hz in self._track), _TRACK)
        self._examined = None

    def _is_near(self, hz: float, other_hz: float, share: float) -> bool:
        return abs(hz - other_hz) <= share * self.band.core_range_hz

    def _is_tuned(self, seconds: float, hz: float) -> bool:
        """Return whether a carrier is close enough to the tuning to be left to the front end."""
        share = _UNTOUCHED_RANGE if self.tuning.hz == self._expected_hz else _SHIFTED_RANGE
        return self._is_near(hz, self.tuning.hz_at(seconds), share)

    def _retune(self, tuning: Tuning) -> None:
        if not tuning.hz_per_s and self._is_near(tuning.hz, self._expected_hz, _UNTOUCHED_RANGE):
            tuning = tuning._replace(hz=self._expected_hz)
        self._corrections = self._corrections._replace(tuning=tuning)
        self._is_retuned = True
        # The tones have moved with the tuning, so the next examination finds them afresh.
        self._notches = Notches(self.band.design, [])
        self._pending = replace(self._pending, tones=self.findings.tones)

    def acquire(self, sighting: Sighting) -> bool:
        """Tune to a preamble that the receiver missed, unless the tuning is right already."""
        seconds = sighting.sample / self.band.rate_hz
        if sighting.is_inverted == self.tuning.is_inverted and self._is_tuned(seconds, sighting.hz):
            return False
        self._retune(Tuning(sighting.hz, sighting.is_inverted, seconds))
        return True

    def confirm(self, seconds: float, hz: float) -> None:
        """Take the carrier frequency of a frame whose header passed, at the frame's middle.

        Only such a frame proves the corrections right, so only here do they become `findings`.
        """
        found = self._pending
        if self._track and not self._is_near(hz, self._track[-1][1], 1):
            found = replace(found, retunes=found.retunes + 1)
            self._track.clear()
        if self._track and seconds - self._track[-1][0] > _TRACK_GAP * self._frame_s:
            self._track.clear()
        # A later call of `receive` may be given the same frame again.
        if not self._track or seconds > self._track[-1][0]:
            self._track.append((seconds, hz))
        if self._is_retuned:
            tuning = self.tuning
            is_shifted = tuning.hz != self._expected_hz or found.shift_hz is not None
            found = replace(
                found,
                shift_hz=hz if is_shifted else None,
                drift_hz_per_s=tuning.hz_per_s or found.drift_hz_per_s,
                is_inverted=tuning.is_inverted or found.is_inverted,
            )
        self._is_retuned = False
        self.findings = self._pending = found

    def follow(self) -> bool:
        """Retune if the carrier of the confirmed frames is drifting away."""
        seconds, hz = self._track[-1]
        drift = self._drift()
        if drift == self.tuning.hz_per_s and self._is_tuned(seconds, hz):
            return False
        self._retune(Tuning(hz, self.tuning.is_inverted, seconds, drift))
        return True

    def _drift(self) -> float:
        """Return the drift to remove: the present one, unless the track clearly shows another."""
        applied = self.tuning.hz_per_s
        if len(self._track) < _LEAST_TRACK:
            return applied
        track = np.array(self._track)
        seconds, hz = (track - track.mean(0)).T
        spread = seconds @ seconds
        drift = float(seconds @ hz / spread)
        misfit = hz - drift * seconds
        error = math.sqrt(misfit @ misfit / (len(track) - 2) / spread)
        design = self.band.design
        least = _DRIFT_BINS * design.spacing_hz / design.doppler_bins / self._frame_s
        return drift if abs(drift - applied) > max(_DRIFT_ERRORS * error, least) else applied

    def examine(self, tape: Tape, sample: int, carrier_hz: float) -> bool:
        """Look for DC, an image, neighbours and tones in the frame that starts at `sample`."""
        band = self.band
        design = band.design
        start = sample + band.samples(air.SPAN / 2 + air.PREAMBLE + design.guard)
        row = design.delay_bins * band.rate_hz / band.symbol_rate
        rows = min(
            design.doppler_bins,
            max(_MOST_EXAMINED // design.delay_bins, 8),
            int((tape.end - start) / row),
        )
        # Fewer rows cannot tell a tone from the lines of the unique words.
        if start < tape.start or rows < min(design.doppler_bins, 8):
            return False
        samples, unit = tape.excerpt(start, math.ceil(rows * row) + band.samples(1))
        if not unit:
            return False
        before = self._corrections, self._notches
        # A frame that is decoded again must not count twice.
        if self._examined is None or abs(sample - self._examined) > row:
            self._measure(samples, unit, rows, row)
        self._examined = sample
        image = self._image.revised(self._corrections.image, _NEGLIGIBLE)
        rms = unit * float(samples.std())
        dc = self._dc.revised(self._corrections.dc, _NEGLIGIBLE * rms)
        # DC that the front end will remove must not be taken for a tone.
        removed = self._dc.value if self.tuning.is_centred else dc
        measured = Corrections(removed / unit, image, self.tuning)
        samples = np.concatenate([*measured.baseband([samples], band, start)])
        spectrum = Spectrum(design, samples)
        if not spectrum.signal_power:
            return False
        self._adopt(dc, (abs(dc) / unit) ** 2 / spectrum.signal_power, image, spectrum.outside)
        self._notch(spectrum.lines(), (start + rows * row / 2) / band.rate_hz, carrier_hz)
        if len(self._notches.frequencies):
            self._notches.calibrate(samples)
        return before != (self._corrections, self._notches)

    def _measure(self, samples: Complexes, unit: float, rows: int, row: float) -> None:
        """Measure the DC offset and the image, on the columns that no unique word reaches."""
        design = self.band.design
        first = self.band.samples(2 * design.guard)
        count = self.band.samples(design.delay_bins - 3.5 * design.guard)
        data = sliding_window_view(samples, count)[first + (row * np.arange(rows)).astype(int)]
        dc, error = measured_dc(data)
        self._dc.add(dc * unit, error * unit)
        if not self.band.is_real:
            self._image.add(*measured_image(data[:, :: self.band.samples(1)]))

    def _adopt(self, dc: complex, dc_power: float, image: complex, outside: float) -> None:
        """Adopt the constant corrections that matter. The powers are relative to the signal's."""
        corrections = self._corrections
        found = self._pending
        is_in_band = abs(self.tuning.hz) < self.band.symbol_rate
        is_needed = is_in_band and dc_power > (_FRONT_END_DC if self.tuning.is_centred else 0)
        if dc != corrections.dc and (is_needed or corrections.dc):
            corrections = corrections._replace(dc=dc)
            found = replace(found, dc_db=_decibels(dc_power))
        if image != corrections.image:
            corrections = corrections._replace(image=image)
            found = replace(found, image_db=_decibels(abs(image) ** 2))
        if outside > _MOST_OUTSIDE and not corrections.is_filtered:
            corrections = corrections._replace(is_filtered=True)
            found = replace(found, neighbours_db=_decibels(outside))
        self._corrections = corrections
        self._pending = found

    def _notch(self, lines: list[Line], seconds: float, carrier_hz: float) -> None:
        """Give a notch to each line that none covers yet."""
        design = self.band.design
        width = reach(design)
        notched = list(self._notches.frequencies)
        new = [line for line in lines if all(abs(line.frequency - f) > width for f in notched)]
        if not new:
            return
        seen = [line.frequency for line in lines]
        unseen = [f for f in notched if all(abs(f - other) > width for other in seen)]
        self._notches = Notches(design, (seen + unseen)[:MOST_TONES])
        rate_hz = air.sample_rate(design)
        # The weakest comes first, so that the strongest of several at one place has the last word.
        for line in reversed(new):
            hz = self.tuning.recorded_hz(seconds, line.frequency * rate_hz)
            self._record(Tone(hz, _decibels(line.power)), carrier_hz)

    def _record(self, tone: Tone, carrier_hz: float) -> None:
        """Add a tone to the findings, under the name that its frequency suggests."""
        design = self.band.design
        findings = self._pending
        doppler_bin_hz = design.spacing_hz / design.doppler_bins
        # A sighting gives the carrier only to within this, and a leak's Doppler spread is less.
        near_hz = max(design.spacing_hz / 2, self.band.symbol_rate / air.PREAMBLE)
        if abs(tone.hz) < doppler_bin_hz / 2:
            dc_db = tone.db if findings.dc_db is None else max(tone.db, findings.dc_db)
            self._pending = replace(findings, dc_db=dc_db)
        elif abs(tone.hz - carrier_hz) < near_hz:
            self._pending = replace(findings, leak_db=tone.db)
        else:
            same = [other for other in findings.tones if abs(other.hz - tone.hz) < near_hz]
            others = [other for other in findings.tones if other not in same]
            level = attrgetter("db")
            tones = [*others, max([*same, tone], key=level)]
            strongest = sorted(tones, key=level, reverse=True)[:MOST_TONES]
            self._pending = replace(findings, tones=tuple(strongest))
