"""Link adaptation: the receiver advises the sender of the fastest mode that the channel bears."""

from ...blocks.packet.modes import MODES
from ...radio.modes import NEEDED_SNR_DB

SAFEST = 0
"""The number of the mode that needs the least SNR."""

# The SNR from which each mode works on one static path. `64-1/2` is left out, because `16-5/6`
# carries more and needs no more. Without it, a higher number is always a faster mode.
_NEEDS = {MODES.index(name): db for name, db in NEEDED_SNR_DB.items() if name != "64-1/2"}

# Multipath needs more SNR than that, by a margin that is learnt from the frames that fail. It rises
# with each failure and sinks with each success, and so settles where this share of frames fails.
TARGET_FAILURES = 0.02
_RISE_DB = 0.4
_SINK_DB = _RISE_DB * TARGET_FAILURES / (1 - TARGET_FAILURES)
_FIRST_MARGIN_DB = 3.0
_LEAST_MARGIN_DB = 1.0
# The limit lets the link recover soon from failures that no mode would have prevented.
_MOST_MARGIN_DB = 15.0
# The weight of each frame in the mean SNR. Its memory is about as long as a report's round trip.
_SMOOTHING = 1 / 8


class Advisor:
    """Outer-loop link adaptation, from the SNR and the fate of each received frame.

    `snr_db` is the recent mean, or None before the first frame.
    """

    def __init__(self) -> None:
        self.snr_db: float | None = None
        self.margin_db = _FIRST_MARGIN_DB

    @property
    def mode(self) -> int:
        """The number of the fastest mode that is expected to work."""
        if self.snr_db is None:
            return SAFEST
        usable_db = self.snr_db - self.margin_db
        return max((mode for mode, need in _NEEDS.items() if need <= usable_db), default=SAFEST)

    def learn(self, mode: int, snr_db: float, has_passed: bool) -> None:
        """Take note of one frame, of the mode with the number `mode`."""
        if has_passed and mode >= self.mode:
            # A success in a slower mode than the advised one says nothing about the margin.
            self.margin_db = max(self.margin_db - _SINK_DB, _LEAST_MARGIN_DB)
        elif not has_passed and mode != SAFEST and snr_db >= _NEEDS.get(mode, 0):
            # Nor does a failure that the SNR alone explains.
            self.margin_db = min(self.margin_db + _RISE_DB, _MOST_MARGIN_DB)
        mean_db = snr_db if self.snr_db is None else self.snr_db
        self.snr_db = mean_db + _SMOOTHING * (snr_db - mean_db)
