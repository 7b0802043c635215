"""The text from which a core's `id` register is computed.

The `id` lets a host check that a core was generated for its design. A design must keep its `id` in
later releases, so a key that a release adds is hashed only when it differs from its default. The
two lists below record the keys that were always hashed when their cores were released. They must
never change.
"""

import json
from collections.abc import Sequence

from ..design.design import Design, default_settings
from ..design.key import HARDWARE
from ..design.settings import KEYS, keys_built_into

_FIRST_RELEASE = frozenset(
    """
    doppler_bins delay_bins qam detector pulse prefix taps lanes rules gamma epsilon paths max_delay
    trust widths.sample widths.coefficient widths.phasor widths.power widths.residual
    widths.variance widths.precision widths.matched widths.evidence widths.mean widths.spread
    widths.damping widths.exp_index widths.exp_value widths.reciprocal_index widths.llr
    widths.time_sample widths.magnitude widths.doppler widths.angle widths.lag_gain widths.lag_power
    widths.noise widths.weight widths.weighted widths.strength widths.combined widths.mmse
    widths.equalised widths.scale widths.twiddle widths.transform widths.waveform
    """.split()  # noqa: SIM905
)

# This list applies only to the cores that name their own keys: LDPC, `ep` and the radio.
_SECOND_RELEASE = frozenset(
    """
    pilot guard iterations reestimates code_length code_lanes code_iterations pad_streams
    widths.stored_sample widths.working widths.response widths.shape widths.shrinkage
    widths.rotation widths.tone widths.tone_gain widths.tone_power widths.tone_noise
    widths.tone_weight widths.equaliser
    """.split()  # noqa: SIM905
)

_GENERATION_KEYS = frozenset(
    [
        *keys_built_into("grid", "frame core", "mp", "dt", "ldpc"),
        *(name for name, key in KEYS.items() if key.group == HARDWARE),
    ]
)

RUN_TIME_KEYS = tuple(name for name in KEYS if name not in _GENERATION_KEYS)
"""The keys that leave the cores of `mp`, `dt` and the transforms unchanged.

Other cores fix some of these at generation; their `Interface.keys` say which.
"""


def describe_core(core: str, design: Design, keys: Sequence[str]) -> str:
    """Return the core's name and the values of the `keys` built into it, as canonical JSON."""
    always = _FIRST_RELEASE | _SECOND_RELEASE if keys else _FIRST_RELEASE
    defaults = default_settings(design)
    hashed = {
        name: value
        for name, value in design.settings().items()
        if name in (keys or _GENERATION_KEYS) and (name in always or value != defaults[name])
    }
    return json.dumps([core, hashed], sort_keys=True)
