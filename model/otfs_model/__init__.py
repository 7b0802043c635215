"""The OTFS link in floating point, the bit-accurate golden model, files and BER studies."""

from .channel import Paths
from .design import Design
from .engines import Engine, detect, make_engine
from .errors import CheckError, InputError, MissingToolError, OtfsError
from .fading import AWGN, Profile, Rayleigh, Static
from .frame import Detection, Frame
from .link import Trial, simulate

__all__ = [
    "AWGN",
    "CheckError",
    "Design",
    "Detection",
    "Engine",
    "Frame",
    "InputError",
    "MissingToolError",
    "OtfsError",
    "Paths",
    "Profile",
    "Rayleigh",
    "Static",
    "Trial",
    "detect",
    "make_engine",
    "simulate",
]
