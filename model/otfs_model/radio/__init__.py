"""The radio: a transmitter from bytes to samples, and a receiver from samples to bytes."""

from .modes import Mode as Mode
from .receiver import RadioRx as RadioRx
from .receiver import Reception as Reception
from .transmitter import Piece as Piece
from .transmitter import RadioTx as RadioTx
