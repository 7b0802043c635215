"""Open what a reception listens to: a recording, a pipe, or a live stream."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ...blocks.frontend import air
from ...design import Design
from ...errors import InputError
from ...files.samples.ends import Name, Progress, is_pipe, require_not_piped
from ...files.samples.reader import SampleReader
from ...files.samples.streams import Source, is_stream, open_source
from ...numeric.arrays import Complexes
from ...radio.diagnosis import Diagnosis, Intake


class InputSettings(NamedTuple):
    """What the user has said about the samples, in the terms of `receive_file`."""

    format: str | None
    rate_hz: float | None
    shift_hz: float | None
    real: bool
    rx_hz: float | None


class SampleInput(NamedTuple):
    """An open input. `pieces` are its samples, with an empty piece wherever it goes quiet.

    `design` includes what the recording says of it, and `rate_hz` is the samples' rate. `source`
    can be stopped, and has notes. `diagnosis` sees the samples as they are taken from `pieces`.
    """

    pieces: Iterator[Complexes]
    design: Design
    rate_hz: float
    is_real: bool
    source: SampleReader | Source
    diagnosis: Diagnosis


def _from_stream(source: Source, design: Design, engine: str, given: InputSettings) -> SampleInput:
    rate_hz = source.rate_hz or given.rate_hz
    intake = Intake(
        rate_hz=rate_hz, is_rate_recorded=source.rate_hz is not None, shift_hz=given.shift_hz
    )
    diagnosis = Diagnosis(design, engine, intake)
    pieces = map(diagnosis.listen, source.pieces())
    return SampleInput(pieces, design, rate_hz or air.sample_rate(design), False, source, diagnosis)


def _from_reader(
    reader: SampleReader,
    design: Design,
    engine: str,
    given: InputSettings,
    progress: Progress | None,
) -> SampleInput:
    design = reader.design(design)
    try:
        rate_hz = air.require_rate(design, reader.rate_hz)
    except InputError as error:
        if reader.is_raw and given.rate_hz is None:
            raise InputError(
                f"going by the file's name, which --rate overrides, {error}"
            ) from error
        raise
    intake = Intake(
        rate_hz=reader.rate_hz,
        is_rate_recorded=reader.rate_hz is not None and given.rate_hz is None,
        shift_hz=given.shift_hz,
        is_real=reader.is_real,
        stored_as=reader.type.numpy_code,
        is_raw=reader.is_raw,
    )
    diagnosis = Diagnosis(design, engine, intake)
    reader.tap = diagnosis.listen_bytes
    pieces = map(diagnosis.listen, reader.pieces(progress, marks_quiet=True))
    return SampleInput(pieces, design, rate_hz, reader.is_real, reader, diagnosis)


@contextmanager
def listening_to(
    name: Name,
    output: Name,
    design: Design,
    engine: str,
    given: InputSettings,
    progress: Progress | None,
) -> Iterator[SampleInput]:
    """Open the input `name`, for a reception into `output`."""
    if is_stream(name):
        if given.real:
            raise InputError(f"{name} gives I and Q; leave out --real")
        with open_source(
            str(name),
            rate_hz=air.sample_rate(design) if given.rate_hz is None else given.rate_hz,
            frequency_hz=given.rx_hz,
            sample_format=given.format,
            ends_with_sender=True,
        ) as source:
            yield _from_stream(source, design, engine, given)
        return
    if given.rx_hz is not None:
        raise InputError(f"--rx-hz tunes a radio, and {name} is none; name soapy:ARGUMENTS")
    with SampleReader(name, given.format, given.rate_hz, given.real) as reader:
        if is_pipe(name):
            require_not_piped(reader.head, output)
        yield _from_reader(reader, design, engine, given, progress)
