"""Link adaptation: the receiver advises the sender of the fastest mode that the channel bears."""

from ...blocks.packet.modes import MODES, mode_keys
from ...radio.modes import NEEDED_SNR_DB

SAFEST = 0
"""The number of the mode that needs the least SNR."""

# The SNR from which each mode works on one static path. `64-1/2` is left out, because `16-5/6`
# carries more and needs no more. Without it, a higher number is always a faster mode.
_NEEDS = {MODES.index(name): db for name, db in NEEDED_SNR_DB.items() if name != "64-1/2"}
_ORDERS = [int(mode_keys(name)["qam"]) for name in MODES]

# Multipath needs more SNR than that, by a margin that is learnt from the frames that fail. It rises
# with each failure and sinks with each success, and so settles where this share of frames fails.
_TARGET_FAILURES = 0.03
_RISE_DB = 0.3
_SINK_DB = _RISE_DB * _TARGET_FAILURES / (1 - _TARGET_FAILURES)
_FIRST_MARGIN_DB = 3.0
# The needs are rounded up by about this much.
_LEAST_MARGIN_DB = -0.5
# The limit lets the link recover soon from failures that no mode would have prevented.
_MOST_MARGIN_DB = 15.0

# The weight of each frame in the mean SNR. Fading is too fast for a report to follow, so the mean
# is slow, unless a frame is so far from it that the channel must have changed.
_SMOOTHING = 1 / 24
_JUMP_DB = 8
_JUMP_SMOOTHING = 1 / 4


class Advisor:
    """Outer-loop link adaptation, from the SNR and the fate of each received frame.

    `snr_db` is the recent mean, or None before the first frame. Each QAM order has its own margin,
    because a high Doppler shift can defeat 64-QAM at any SNR and leave 16-QAM unharmed.
    """

    def __init__(self) -> None:
        self.snr_db: float | None = None
        self._margins_db = dict.fromkeys(_ORDERS, _FIRST_MARGIN_DB)

    @property
    def mode(self) -> int:
        """The number of the fastest mode that is expected to work."""
        if self.snr_db is None:
            return SAFEST
        usable = (
            mode
            for mode, need_db in _NEEDS.items()
            if need_db + self._margins_db[_ORDERS[mode]] <= self.snr_db
        )
        return max(usable, default=SAFEST)

    def learn(self, mode: int, snr_db: float, has_passed: bool) -> None:
        """Update the margins and the mean SNR from one frame. `mode` is its mode's number."""
        order = _ORDERS[mode]
        if has_passed and mode >= self.mode:
            # A success in a slower mode than the advised one says nothing about the margins.
            self._move_margin(order, max(self._margins_db[order] - _SINK_DB, _LEAST_MARGIN_DB))
        elif not has_passed and mode != SAFEST:
            self._move_margin(order, min(self._margins_db[order] + _RISE_DB, _MOST_MARGIN_DB))
        mean_db = snr_db if self.snr_db is None else self.snr_db
        weight = _JUMP_SMOOTHING if abs(snr_db - mean_db) > _JUMP_DB else _SMOOTHING
        self.snr_db = mean_db + weight * (snr_db - mean_db)

    def _move_margin(self, order: int, margin_db: float) -> None:
        """Set one order's margin. No denser order needs less, and no sparser one needs more."""
        has_sunk = margin_db <= self._margins_db[order]
        for other, other_db in self._margins_db.items():
            if other > order:
                # A denser order that is not in use must sink too, or it would never be tried again.
                self._margins_db[other] = max(other_db - (_SINK_DB if has_sunk else 0), margin_db)
            else:
                self._margins_db[other] = margin_db if other == order else min(other_db, margin_db)
