"""Write samples in blocks: raw, WAV, a NumPy vector, or SigMF with annotations."""

import hashlib
import io
import json
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...numeric.arrays import Complexes
from ..atomic import replacing
from ..source import naming
from .containers import RAW_FORMATS
from .ends import Name, full_scale, is_pipe, known_format, open_output, raw_type
from .sigmf import is_sigmf
from .wav import wav_header

# The sample types that each container can be written in. The first is its default.
_TYPES = {
    ".wav": ("int16", "float32", "float64", "uint8"),
    ".npy": ("float32", "float64"),
    ".sigmf-data": tuple(RAW_FORMATS),
}


class Annotation(NamedTuple):
    """A labelled range of samples, for SigMF metadata."""

    start: int
    length: int
    label: str


class SampleWriter:
    """A writer of samples to a file or a pipe. Nothing is opened until `write` is called.

    `clipped` counts the I and Q values that were beyond the range of the stored type.
    """

    def __init__(self, name: Name, sample_format: str | None, rate_hz: float) -> None:
        self._name = name
        self._rate_hz = rate_hz
        path = Path(name)
        self._container = path.suffix.lower()
        sample_format = known_format(sample_format)
        self.clipped = 0
        if sample_format == "wav":
            self._container = ".wav"
            sample_format = None
        with naming(path):
            if is_sigmf(path):
                if self._container not in (".sigmf-meta", ".sigmf-data"):
                    raise InputError("a SigMF archive is not written; name a .sigmf-meta file")
                self._name = path.with_suffix(".sigmf-data")
                self._container = ".sigmf-data"
            types = _TYPES.get(self._container, ())
            if types and (sample_format := sample_format or types[0]) not in types:
                raise InputError(f"such a file takes {', '.join(types)}, not {sample_format}")
            if self._container == ".npy" and is_pipe(name):
                raise InputError("a NumPy file cannot go into a pipe; name a raw or a WAV file")
            self.type = raw_type(name, sample_format)
        if types and self.type.kind == "u":
            self.type = self.type._replace(zero=128)

    def _header(self, count: int | None) -> bytes:
        if self._container == ".wav":
            return wav_header(self.type, self._rate_hz, count and count * self.type.sample_bytes)
        if self._container != ".npy":
            return b""
        # NumPy pads its header, so it can be rewritten at the same length with the final count.
        fields = {"descr": f"<c{self.type.sample_bytes}", "fortran_order": False}
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, fields | {"shape": (count or 0,)})
        return header.getvalue()

    def _encode(self, samples: Complexes) -> bytes:
        parts = samples.view(np.float64)
        stored = np.dtype(f"<{self.type.kind}{self.type.width}")
        if self.type.kind == "f":
            limits: np.finfo[np.floating] | np.iinfo[np.integer] = np.finfo(stored)
        else:
            parts = np.rint(parts * full_scale(self.type) + self.type.zero)
            limits = np.iinfo(stored)
        held = np.clip(parts, float(limits.min), float(limits.max))
        self.clipped += int(np.count_nonzero(held != parts))
        return held.astype(stored).tobytes()

    def write(self, pieces: Iterable[Complexes], annotations: Iterable[Annotation] = ()) -> int:
        """Write every block in `pieces`, and return the number of samples written.

        `annotations` is iterated only after the last block, so it may depend on what was written.
        """
        count = 0
        digest = hashlib.sha512()
        has_metadata = self._container == ".sigmf-data"
        with ExitStack() as files:
            if has_metadata:
                beside = files.enter_context(replacing(Path(self._name).with_suffix(".sigmf-meta")))
            stream = files.enter_context(open_output(self._name))
            if stream.isatty():
                raise InputError("samples would flood the terminal; name a file, or add a pipe")
            stream.write(self._header(None))
            for piece in pieces:
                stream.write(data := self._encode(piece))
                count += len(piece)
                if has_metadata:
                    digest.update(data)
            if has_metadata:
                beside.write(self._metadata(digest.hexdigest(), annotations).encode())
            elif not is_pipe(self._name):
                stream.seek(0)
                stream.write(self._header(count))
        return count

    def _metadata(self, digest: str, annotations: Iterable[Annotation]) -> str:
        kind, width = self.type[:2]
        fields = {
            "core:datatype": f"c{kind}{8 * width}" + "_le" * (width > 1),
            "core:sample_rate": self._rate_hz,
            "core:version": "1.2.0",
            "core:recorder": "otfs-fpga",
            "core:sha512": digest,
        }
        names = ("core:sample_start", "core:sample_count", "core:label")
        marks = [dict(zip(names, each, strict=True)) for each in annotations]
        whole = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": marks}
        return json.dumps(whole, indent=2) + "\n"
