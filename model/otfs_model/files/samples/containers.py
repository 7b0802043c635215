"""Open a recording of any kind: SigMF, WAV, a NumPy vector, or raw interleaved I and Q."""

from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from ..npy import is_npy, open_npy
from ..source import open_binary
from .recording import Recording, SampleType
from .sigmf import is_sigmf, open_sigmf
from .wav import is_wav, open_wav

RAW_FORMATS = {
    sample_type.name: sample_type
    for sample_type in (
        SampleType("f", 4),
        SampleType("f", 8),
        SampleType("i", 2),
        SampleType("i", 1),
        # An RTL-SDR gives 0 to 255, with zero midway between two codes.
        SampleType("u", 1, zero=127.5),
    )
}

RAW_SUFFIXES = {
    **dict.fromkeys((".cf32", ".fc32", ".f32", ".cfile"), "float32"),
    **dict.fromkeys((".cf64", ".fc64", ".f64"), "float64"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16", ".i16"), "int16"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8", ".i8"), "int8"),
    **dict.fromkeys((".cu8", ".u8"), "uint8"),
}

_HEAD_BYTES = 12
_FRAME_FILES = (b"MATLAB", b"PK\3\4", b"\x89HDF\r\n", b"# Created by", b"Octave-1-")
_OTHER_AUDIO = (b"riff\x2e\x91", b"fLaC", b"OggS", b"caff\0\1")


def is_recording(path: Path) -> bool:
    """Return whether a file's name or its first bytes mark it as a recording."""
    head = _head(path)
    is_raw = path.suffix.lower() in RAW_SUFFIXES and not head.startswith(_FRAME_FILES)
    return is_raw or is_sigmf(path) or is_wav(head) or is_npy(head)


def open_recording(path: Path, sample_format: str | None = None) -> Recording:
    """Return a `Recording` that describes a file's samples, without loading them.

    `sample_format` is one of `RAW_FORMATS`, for a raw file. If it is given, a `.sigmf-data` file is
    also read as raw, and its metadata is ignored.
    """
    if is_sigmf(path) and not (sample_format and path.suffix.lower() == ".sigmf-data"):
        recording = open_sigmf(path)
    elif is_wav(head := _head(path)):
        recording = open_wav(path)
    elif is_npy(head):
        recording = open_npy(path)
    elif head.startswith(_FRAME_FILES):
        raise InputError(
            "this is a frame file and no capture; leave out --channel, --sigma-2, --offset "
            "and --format"
        )
    elif head.startswith(_OTHER_AUDIO):
        raise InputError("this kind of audio file is not read; convert it to a two-channel WAV")
    else:
        return _open_raw(path, sample_format)
    if not sample_format:
        return recording
    actual = f"this is a {recording.container} file of {recording.sample_type.name} samples"
    if sample_format != recording.sample_type.name:
        raise InputError(f"{actual}, not {sample_format}; leave out --format")
    note = f"{actual}, and --offset does not count its header; leave out --format"
    return replace(recording, notes=(*recording.notes, note))


def _head(path: Path) -> bytes:
    with open_binary(path) as stream:
        return stream.read(_HEAD_BYTES)


def _open_raw(path: Path, sample_format: str | None) -> Recording:
    by_suffix = RAW_SUFFIXES.get(path.suffix.lower())
    if (name := sample_format or by_suffix) not in RAW_FORMATS:
        raise InputError(
            "a raw capture does not tell its type; give --format with one of "
            f"{', '.join(RAW_FORMATS)}, after converting any other type to one of these"
        )
    sample_type = RAW_FORMATS[name]
    size = path.stat().st_size
    doubt = f"the suffix stands for {by_suffix}, not {name}; if it is right, leave out --format"
    notes = () if by_suffix in (None, name) else (doubt,)
    count, rest = divmod(size, sample_type.sample_bytes)
    if rest:
        cure = f"give the right --format, or cut off the last {rest} bytes"
        raise InputError(f"{size} bytes are no whole number of {name} pairs; {(*notes, cure)[0]}")
    return Recording("raw", path, sample_type, count, notes=notes)
