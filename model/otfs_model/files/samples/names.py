"""What a raw recording's file name tells of its samples: their type, and their rate."""

import re
from pathlib import Path

RAW_SUFFIXES = {
    **dict.fromkeys((".cf32", ".fc32", ".f32", ".cfile", ".complex"), "float32"),
    **dict.fromkeys((".cf64", ".fc64", ".f64"), "float64"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16", ".i16", ".s16", ".c16", ".sc16q11"), "int16"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8", ".i8", ".s8", ".c8"), "int8"),
    **dict.fromkeys((".cu8", ".u8"), "uint8"),
    ".cu16": "uint16",
    # Universal Radio Hacker counts the bits of I and Q together.
    ".complex32s": "int16",
    ".complex32u": "uint16",
    ".complex16s": "int8",
    ".complex16u": "uint8",
}

_GQRX = r"gqrx_\d{8}_\d{6}_\d+_(?P<number>\d+)_fc"
_NUMBER = r"(?P<number>\d+(?:[.,]\d+)?(?:e\+?\d\d?)?)"

# The first pattern that matches gives the rate.
_RATE_PATTERNS = (
    # Gqrx: gqrx_20261224_120000_2400000000_20000000_fc.raw
    _GQRX,
    # Universal Radio Hacker, whose decimal point is `_`: HackRF-433_92MHz-2_5MSps-2MHz.complex16s
    r"Hz-(?P<number>\d{1,3}_\d+)(?P<prefix>[kMG])Sps",
    # Any number with a unit of samples per second: pass_6000000SPS_1700000000Hz.cs16
    rf"(?<![\d.,]){_NUMBER}[ _]?(?P<prefix>[kMG]?)sps(?![a-z])",
    # rtl_433: g001_433.92M_250k.cu8
    rf"\dM_{_NUMBER}(?P<prefix>k)(?![a-z\d])",
    # osmocom_fft: name-f2.400000e+09-s2.000000e+07-t20261224120000.cfile
    rf"-f\d[\d.]*e\+\d+-s{_NUMBER}",
)
_EXPONENTS = {"k": 3, "m": 6, "g": 9}


def type_in_name(path: Path) -> str | None:
    """Return the name of the sample type that a file's name stands for, if there is one."""
    is_gqrx = re.search(_GQRX, path.name, re.IGNORECASE)
    return RAW_SUFFIXES.get(path.suffix.lower(), "float32" if is_gqrx else None)


def rate_in_name(path: Path) -> float | None:
    """Return the sample rate, in hertz, that a recorder wrote into a file's name, if any."""
    for pattern in _RATE_PATTERNS:
        if match := re.search(pattern, path.name, re.IGNORECASE):
            number = float(re.sub("[_,]", ".", match["number"]))
            exponent = _EXPONENTS.get(match.groupdict().get("prefix", "").lower(), 0)
            return round(number * 10.0**exponent, 6) or None
    return None
