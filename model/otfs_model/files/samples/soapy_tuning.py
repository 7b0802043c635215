"""Read the arguments of `soapy:`, set a radio to them, and check what it really set."""

import math
import os
from typing import NamedTuple

from ...design.key import Key, parse_value
from ...errors import InputError
from .soapy_library import RX, SoapyChannel
from .stream_ends import StreamSettings

_FREQUENCY = Key("a frequency in hertz", float, 1, 1e12)
_GAIN = Key("a gain in decibels", float, -200, 200)
_CHANNEL = Key("a channel's number", int, 0, 1023)

# A synthesiser's steps are far finer than this share of the sample rate. A larger error means that
# the driver chose a frequency of its own, on which the user may have no right to transmit.
_MOST_TUNING_ERROR = 0.01


class SoapyRequest(NamedTuple):
    """All that a radio is asked for. `device` holds the arguments that go to SoapySDR itself."""

    device: str
    rate_hz: float
    frequency_hz: float
    channel: int
    antenna: str | None
    bandwidth_hz: float | None
    gain_db: float | None
    stage_gains_db: dict[str, float]
    stream_options: dict[str, str]


def _number(key: Key, name: str, text: str | None) -> float | None:
    return None if text is None else float(key.check(name, parse_value(text)))


def read_tuning(arguments: str, settings: StreamSettings, direction: int) -> SoapyRequest:
    """Split the text after `soapy:` into the channel's settings and the device's arguments."""
    flag = "--rx-hz" if direction == RX else "--tx-hz"
    if settings.frequency_hz is None:
        caution = "" if direction == RX else ", on which you have the right to transmit"
        raise InputError(f"a radio needs a frequency; give one with {flag}{caution}")
    pairs = {}
    for word in filter(None, map(str.strip, arguments.split(","))):
        key, equals, value = word.partition("=")
        if not equals or not word.isprintable():
            raise InputError(f"{word!r} is not KEY=VALUE; write, for instance, soapy:driver=lime")
        pairs[key.strip()] = value.strip()

    def take_all(prefix: str) -> dict[str, str]:
        return {k.removeprefix(prefix): pairs.pop(k) for k in list(pairs) if k.startswith(prefix)}

    gain_db = _number(_GAIN, "gain", pairs.pop("gain", None))
    if settings.gain_db is not None:
        if gain_db is not None:
            raise InputError("the gain is given twice; leave out gain=")
        gain_db = float(_GAIN.check("the gain", settings.gain_db))
    return SoapyRequest(
        rate_hz=settings.rate_hz,
        frequency_hz=float(_FREQUENCY.check(flag, settings.frequency_hz)),
        channel=int(_CHANNEL.check("channel", parse_value(pairs.pop("channel", "0")))),
        antenna=pairs.pop("antenna", None),
        bandwidth_hz=_number(_FREQUENCY, "bandwidth", pairs.pop("bandwidth", None)),
        gain_db=gain_db,
        stage_gains_db={
            stage: float(_GAIN.check(f"gain.{stage}", parse_value(text)))
            for stage, text in take_all("gain.").items()
        },
        stream_options=take_all("stream."),
        device=",".join(f"{key}={value}" for key, value in pairs.items()),
    )


def _require_within(what: str, value: float, ranges: list[tuple[float, float]], unit: str) -> None:
    """Refuse a value that the device does not offer, since most drivers would clamp it silently."""
    if ranges and not any(low <= value <= high for low, high in ranges):
        offers = (f"{a:.10g}" if a == b else f"{a:.10g} to {b:.10g}" for a, b in ranges)
        raise InputError(
            f"the device cannot set {what} to {value:.10g} {unit}; it offers {', '.join(offers)}"
        )


def _require_among(what: str, name: str, names: list[str]) -> bytes:
    if name not in names:
        raise InputError(f"the device has no {what} {name!r}; it has {', '.join(names) or 'none'}")
    return os.fsencode(name)


def _at_least(wanted: float, ranges: list[tuple[float, float]]) -> float:
    """Return the lowest value in the ranges that is no less than `wanted`, or else the highest."""
    enough = [max(low, wanted) for low, high in ranges if high >= wanted]
    return min(enough) if enough else max((high for _, high in ranges), default=wanted)


def _set_gains(channel: SoapyChannel, tuning: SoapyRequest) -> None:
    if (tuning.gain_db is not None or tuning.stage_gains_db) and channel.call("hasGainMode"):
        channel.call("setGainMode", False)
    if tuning.gain_db is not None:
        span = channel.call("getGainRange")
        _require_within("the gain", tuning.gain_db, [(span.low, span.high)], "dB")
        channel.call("setGain", tuning.gain_db)
    for name, gain_db in tuning.stage_gains_db.items():
        stage = _require_among("gain stage", name, channel.names("listGains"))
        span = channel.call("getGainElementRange", stage)
        _require_within(f"gain.{name}", gain_db, [(span.low, span.high)], "dB")
        channel.call("setGainElement", stage, gain_db)


def tune(channel: SoapyChannel, tuning: SoapyRequest) -> tuple[float, str]:
    """Set up a channel. Return the sample rate that it really has, and a note of its settings."""
    channel.call("setSampleRate", _at_least(tuning.rate_hz, channel.ranges("getSampleRateRange")))
    rate_hz = float(channel.call("getSampleRate"))
    if not 0 < rate_hz < math.inf:
        raise InputError(f"the device reports a sample rate of {rate_hz:g}; try another --rate")

    # A driver's own choice of analogue filter may be narrower than the signal.
    bandwidths = channel.ranges("getBandwidthRange")
    if tuning.bandwidth_hz is not None:
        _require_within("the bandwidth", tuning.bandwidth_hz, bandwidths, "Hz")
        channel.call("setBandwidth", tuning.bandwidth_hz)
    elif bandwidths:
        channel.call("setBandwidth", _at_least(rate_hz, bandwidths))

    if tuning.antenna is not None:
        antenna = _require_among("antenna", tuning.antenna, channel.names("listAntennas"))
        channel.call("setAntenna", antenna)

    _require_within("the frequency", tuning.frequency_hz, channel.ranges("getFrequencyRange"), "Hz")
    channel.call("setFrequency", tuning.frequency_hz, None)
    frequency_hz = channel.call("getFrequency")
    if not abs(frequency_hz - tuning.frequency_hz) <= _MOST_TUNING_ERROR * rate_hz:
        raise InputError(
            f"the device tuned to {frequency_hz:.0f} Hz instead of {tuning.frequency_hz:.0f} Hz; "
            "choose a frequency that it can reach"
        )

    # The range of the gain depends on the band in some radios, so the gain comes last.
    _set_gains(channel, tuning)
    asked = "" if round(rate_hz) == round(tuning.rate_hz) else f" (not {tuning.rate_hz:.0f})"
    return rate_hz, (
        f"the device set {frequency_hz:.0f} Hz, {rate_hz:.0f} samples per second{asked} "
        f"and a gain of {channel.call('getGain'):g} dB"
    )
