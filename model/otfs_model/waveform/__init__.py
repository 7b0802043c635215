"""The table of waveforms. Each record says how a grid of symbols becomes samples, and back."""

from .ofdm import OFDM
from .otfs import OTFS

WAVEFORMS = {waveform.name: waveform for waveform in (OTFS, OFDM)}
