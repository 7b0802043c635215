"""The OTFS link in floating point, the bit-accurate golden model, files and BER studies."""

from .channel import Paths
from .cores.driver import Bus, Driver
from .design import Design
from .engines import Engine, detect, make_engine
from .errors import CheckError, InputError, MissingToolError, OtfsError
from .fading import AWGN, Profile, Rayleigh, Static
from .files.capture import Capture, load_capture
from .files.config import load_design, save_design
from .files.frames import FrameFile, load_frame
from .files.paths_csv import read_paths
from .files.results import FileResult, detect_file, save_detection
from .frame import Detection, Frame
from .link import Trial, simulate
from .modem.host import Transformed, transform

__all__ = [
    "AWGN",
    "Bus",
    "Capture",
    "CheckError",
    "Design",
    "Detection",
    "Driver",
    "Engine",
    "FileResult",
    "Frame",
    "FrameFile",
    "InputError",
    "MissingToolError",
    "OtfsError",
    "Paths",
    "Profile",
    "Rayleigh",
    "Static",
    "Transformed",
    "Trial",
    "detect",
    "detect_file",
    "load_capture",
    "load_design",
    "load_frame",
    "make_engine",
    "read_paths",
    "save_design",
    "save_detection",
    "simulate",
    "transform",
]
