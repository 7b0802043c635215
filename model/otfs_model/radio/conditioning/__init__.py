"""Conditioning: what stands between the samples of real radios and the receiver."""

from .band import upconverted as upconverted
from .findings import Findings as Findings
from .receiver import ConditionedRx as ConditionedRx
