"""The one table of word lengths.

Values are in the detector's own units: QAM levels are odd integers and the channel has a power of
at most 1. That fixes each word's integer bits, so a longer word buys fraction bits. In `ep`'s own
words the symbols have the power 1, so that one datapath serves every QAM order.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from ..errors import InputError
from ..numeric.format import Format
from ..numeric.qam import ORDERS

ByOrder = tuple[int, int, int]
"""One value for each of 4-, 16- and 64-QAM."""

PRECISION_BITS = 7
"""No variance is taken as smaller than 2**-7. That bounds the evidence, so that its two parts,
whose ratio is the decision, never saturate apart. It amounts to an SNR of 24, 31 or 37 dB."""


@dataclass(frozen=True)
class Word:
    """One kind of word in the datapath. `parts` names the hardware that has it."""

    meaning: str
    parts: tuple[str, ...]
    signed: bool
    whole: ByOrder
    default: ByOrder
    longest: int = 24

    def shortest(self, qam: int) -> int:
        """The least length, which leaves two fraction bits."""
        return self.signed + self.whole[ORDERS.index(qam)] + 2


def _all(bits: int) -> ByOrder:
    return (bits, bits, bits)


_MP = ("mp",)
_DT = ("dt",)
_EP = ("ep",)
_BOTH = ("mp", "dt")
_EVERY = ("mp", "dt", "ep")
_FFT = ("fft",)
_EVIDENCE = (PRECISION_BITS + 2, PRECISION_BITS + 3, PRECISION_BITS + 4)

WORDS: Mapping[str, Word] = {
    "sample": Word("received grid y", _MP, True, (3, 4, 5), (12, 13, 14), longest=16),
    "coefficient": Word("tap coefficient h", _MP, True, _all(0), _all(12), longest=16),
    "phasor": Word(
        "phase of a tap that wraps in delay", _MP, True, _all(1), (12, 11, 12), longest=18
    ),
    "power": Word("tap power |h|^2", _MP, False, _all(1), _all(17)),
    "residual": Word("y less all expected signal", _MP, True, (3, 4, 5), (12, 14, 15)),
    "variance": Word("noise plus interference, and sigma_2", _MP, False, (2, 5, 7), (12, 19, 21)),
    "precision": Word("1 / variance", _MP, False, _all(PRECISION_BITS), (12, 17, 17)),
    "matched": Word("matched-filter output", _MP, True, (3, 4, 5), _all(18)),
    "evidence": Word("evidence z and w", _EVERY, True, _EVIDENCE, (17, 20, 22), longest=28),
    "mean": Word("mean of a symbol's PMF", _EVERY, True, (1, 2, 3), (9, 10, 11), longest=18),
    "spread": Word("variance of a symbol's PMF", _BOTH, False, (2, 5, 7), (9, 12, 14)),
    "damping": Word("damping factor", _MP, False, _all(1), _all(7), longest=12),
    "exp_index": Word("address of the exp table", _EVERY, False, _all(3), _all(7), longest=10),
    "exp_value": Word("entry of the exp table", _EVERY, False, _all(1), (9, 11, 11), longest=18),
    "reciprocal_index": Word(
        "address of a reciprocal table", _EVERY, False, _all(0), _all(6), longest=10
    ),
    "llr": Word("log-likelihood ratio", _EVERY, True, _all(4), _all(8), longest=16),
    "time_sample": Word("time sample, and its residual", _DT, True, (3, 4, 5), (12, 14, 16)),
    "magnitude": Word("magnitude of a path's gain", _DT, False, _all(1), (11, 13, 14), longest=16),
    "doppler": Word("fraction of a Doppler bin", _DT, False, _all(0), (10, 11, 12), longest=16),
    "angle": Word("angle of a path's gain, in turns", _DT, False, _all(0), (9, 10, 11), longest=12),
    "lag_gain": Word("gain at one delay, and a sine", _DT, True, _all(0), (10, 12, 13), longest=17),
    "lag_power": Word("mean power at one delay", _DT, False, _all(0), (8, 10, 16), longest=16),
    "noise": Word("sigma_2, and a column's variance", _DT, False, (2, 5, 7), (10, 17, 19)),
    "weight": Word("1 / noise at one delay", _DT, False, _all(PRECISION_BITS), (13, 16, 17)),
    "weighted": Word("weight times gain", _DT, True, _all(PRECISION_BITS), (15, 19, 22)),
    "strength": Word("sum of weight |gain|^2", _DT, False, _all(PRECISION_BITS), (16, 18, 21)),
    "combined": Word("combiner output", _DT, True, (10, 11, 12), (18, 21, 23), longest=28),
    "mmse": Word("MMSE factor of a sample", _DT, False, _all(1), (10, 14, 20)),
    "equalised": Word("equalised sample, and its FFT", _DT, True, _all(8), (18, 20, 22)),
    "scale": Word("trust / a column's mean MMSE factor", _DT, False, (8, 11, 13), (15, 17, 19)),
    "stored_sample": Word("received sample, as ep stores it", _EP, True, _all(2), _all(9), 16),
    "working": Word("ep's working value of a sent sample", _EP, True, _all(2), _all(9), 14),
    "response": Word("a row's gain or slope at one lag", _EP, True, _all(2), _all(16), 18),
    "shape": Word("entry of the estimator's tables", _EP, True, _all(2), _all(16), 18),
    "shrinkage": Word("Wiener factor of a shape's coefficient", _EP, False, _all(1), _all(12), 16),
    "rotation": Word("phasor of ep's FFTs, and its ramp", _EP, True, _all(1), _all(12), 16),
    "tone": Word("signal or residual at one tone", _EP, True, _all(4), _all(14), 18),
    "tone_gain": Word("gain or drift at one tone", _EP, True, _all(3), _all(12), 16),
    "tone_power": Word("its squared magnitude", _EP, False, _all(5), _all(17), 22),
    "tone_noise": Word("sigma_2, and ep's other variances", _EP, False, _all(5), _all(21)),
    "tone_weight": Word("1 / a tone's variance", _EP, False, _all(13), _all(22)),
    "equaliser": Word("MMSE factor of one tone", _EP, True, _all(6), _all(15), 18),
    "twiddle": Word("phasor of an FFT", _FFT, True, _all(1), _all(16), longest=17),
    "transform": Word("input of a transform core", _FFT, True, _all(0), _all(16)),
    "waveform": Word("modem sample; its point moves with N", _FFT, True, (2, 3, 4), _all(16)),
}


class Formats:
    """The format of every word in `WORDS`, as an attribute of the same name."""

    def __init__(self, qam: int, widths: Mapping[str, int]) -> None:
        for name, word in WORDS.items():
            width, least = widths[name], word.shortest(qam)
            if not least <= width <= word.longest:
                raise InputError(
                    f"widths.{name} is {width}; for {qam}-QAM, choose {least} to {word.longest}"
                )
            fraction = width - word.signed - word.whole[ORDERS.index(qam)]
            self.__dict__[name] = Format(width, fraction, word.signed)

    def __getattr__(self, name: str) -> Format:
        raise AttributeError(f"no word is called {name!r}")


def default_widths(qam: int) -> dict[str, int]:
    """The default length of every word."""
    return {name: word.default[ORDERS.index(qam)] for name, word in WORDS.items()}


def words_of(part: str) -> list[str]:
    """The words that some hardware has."""
    return [name for name, word in WORDS.items() if part in word.parts]
