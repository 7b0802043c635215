"""Draw the plots of docs/radio/tour.md, which follow one frame, and the README's picture."""

import subprocess
import sys
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imread, imsave

from benchmarks.script import ROOT, Run, run_script
from otfs_model import Design, Detection, Ldpc, Profile
from otfs_model.apps.transfer import plot
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.golden import FixedArithmetic
from otfs_model.blocks.ldpc.framing import Framing
from otfs_model.files.samples.reader import SampleReader
from otfs_model.link.impairments import at_receiver, through_paths
from otfs_model.numeric.arrays import Complexes
from otfs_model.numeric.transforms import demodulate
from otfs_model.radio.receiver import RadioRx, Reception
from otfs_model.radio.transmitter import Piece, RadioTx

DESIGN = Design("air", qam=16, code="3/4", cfo_hz=80e3, clock_ppm=20, dc_offset=0.1)
RATE_HZ = air.sample_rate(DESIGN)
SNR_DB = 19
LEAD = 3000  # Samples of noise before the frame.
ROWS, COLUMNS = DESIGN.shape
GUARD = DESIGN.guard
FRAMING = Framing(DESIGN.code_length, ROWS * (COLUMNS - 2 * GUARD) * 4, ROWS)


def panels(count: int = 1, **options: Any) -> list[Axes]:
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    return list(figure.subplots(1, count, squeeze=False, **options)[0])


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def save(run: Run, axes: Axes, name: str) -> None:
    figure_of(axes).savefig(run.figures / f"{name}.png", dpi=90)


def detection_of(frame: Reception) -> Detection:
    assert frame.detection is not None
    return frame.detection


def equalised(frame: Reception) -> Complexes:
    """Return the detector's estimate of each symbol, before the decision."""
    symbols = detection_of(frame).equalised
    assert symbols is not None
    return symbols


def transmitter(run: Run, symbols: Complexes, sent: Complexes) -> None:
    """Plot where two codewords lie on the grid, the grid itself, and the waveform."""
    (axes,) = panels()
    for codeword in range(2):
        row, column = np.divmod(FRAMING.places[codeword * 1944 :][:1944] // 4, COLUMNS - 2 * GUARD)
        axes.plot(column + GUARD, row, ".", markersize=2, label=f"codeword {codeword}")
    axes.set(xlabel="delay bin", ylabel="Doppler bin", xlim=(0, COLUMNS))
    axes.figure.legend(loc="outside right center", markerscale=5, frameon=False)
    save(run, axes, "tour-code")

    (axes,) = panels()
    grid = demodulate(symbols[air.PREAMBLE + GUARD : -GUARD].reshape(DESIGN.shape))
    shown = np.fft.fftshift(np.abs(grid), 0)[20:45, :112]
    image = axes.imshow(shown, origin="lower", extent=(-0.5, 111.5, -12.5, 12.5), vmax=2)
    axes.set(xlabel="delay bin", ylabel="Doppler bin")
    axes.figure.colorbar(image, label="magnitude", extend="max", shrink=0.8)
    save(run, axes, "tour-grid")

    start, spectrum = panels(2, width_ratios=(2, 1))
    start.plot(np.arange(4800) / 2, sent[:4800].real, linewidth=0.4)
    for edge, name in (
        (0, "short"),
        (512, "long"),
        (1024, "mark"),
        (1280, "row 0"),
        (1824, "row 1"),
    ):
        start.axvline(edge + 8, color="0.3", linewidth=0.8)
        start.annotate(name, (edge + 30, 0.85))
    start.set(xlabel="time, symbols", ylabel="I", ylim=(-1, 1.05))
    plot.draw_spectrum(spectrum, plot.periodogram(sent), RATE_HZ)
    save(run, start, "tour-waveform")


def channel(run: Run, heard: Complexes) -> None:
    """Plot the spectrogram of the received samples."""
    (axes,) = panels()
    blocks = heard[: len(heard) // 1024 * 1024].reshape(-1, 1024)
    power = 10 * np.log10(np.array([plot.periodogram(x).reshape(-1, 4).sum(1) for x in blocks]))
    extent = (0, len(heard) / RATE_HZ * 1e3, -RATE_HZ / 2e6, RATE_HZ / 2e6)
    image = axes.imshow(
        (power - power.max()).T, origin="lower", aspect="auto", extent=extent, vmin=-32
    )
    axes.set(xlabel="time, ms", ylabel="frequency, MHz")
    axes.figure.colorbar(image, label="power, dB")
    save(run, axes, "tour-channel")


def front_end(run: Run, heard: Complexes) -> None:
    """Plot what the synchroniser finds in each of the preamble's three parts."""
    arithmetic = FixedArithmetic()
    formats = DESIGN.formats
    samples = arithmetic.narrow(heard / 2, formats.converter)
    symbols = stages.matched_filter(arithmetic, samples, formats)[:4096]
    autocorrelation, power = runs = stages.repeats(arithmetic, symbols, formats)
    best = int(stages.timing_metric(autocorrelation).argmax())
    ends = (np.arange(len(autocorrelation)) + air.REPEATS) * air.PERIOD
    window = symbols[ends[best] - stages.LAGS // 2 :][: stages.WINDOW]
    dc = stages.preamble_dc(arithmetic, symbols[: ends[best]], formats)
    sums = stages.Runs(*(part[best] for part in runs))
    lock = stages.confirm(arithmetic, DESIGN, window, sums, dc)
    assert lock is not None
    level = int(stages.levels(power[best] / (stages.LEVEL_BLOCKS * air.PERIOD), formats))
    window = stages.level_window(arithmetic, window - lock.dc, level, lock.offset, formats)
    echoes, energy = stages.echoes(window)
    short, long, marks = panels(3)
    short.plot(ends, np.abs(autocorrelation))
    short.set(title="Short preamble", xlabel="time, symbols", ylabel="timing metric")
    long.plot(np.arange(len(echoes)) - lock.echo, 10 * np.log10(echoes / energy))
    long.set(
        title="Long preamble", xlabel="delay, symbols", ylabel="dB", xlim=(-30, 50), ylim=(-10, 25)
    )
    scores = stages.mode_scores(window, stages.strongest_paths(echoes, energy))
    marks.bar(range(air.MARKS), scores / scores.max())
    marks.set(title="Mode mark", xlabel="mode number", ylabel="score")
    save(run, short, "tour-search")


def back_end(run: Run, heard: Complexes, frame: Reception) -> None:
    """Plot the channel estimate, the detector's iterations and the decoder's input."""
    gains = plot.estimated_gains(frame)
    in_time, response = panels(2)
    for lag in np.argsort(-np.abs(gains).mean(0))[[0, 2, 5]]:
        in_time.plot(
            20 * np.log10(np.abs(gains[:, lag] / np.abs(gains).max())), label=f"delay {lag}"
        )
    in_time.set(xlabel="row", ylabel="gain, dB")
    in_time.legend(fontsize="small", ncols=3)
    plot.draw_response(response, gains, DESIGN.spacing_hz)
    save(run, response, "tour-estimate")

    row = panels(4)
    plot.draw_constellation(row[0], plot.received_grid(frame))
    row[0].set_title("As received")
    for axes, count in zip(row[1:], (1, 3, 5), strict=True):
        (step,) = RadioRx(DESIGN.replace(iterations=count)).receive([heard])
        plot.draw_constellation(axes, equalised(step))
        axes.set(title=f"Iteration {detection_of(step).iterations}", ylabel="")
    save(run, row[0], "tour-detect")

    llr = FRAMING.deinterleave(detection_of(frame).llr[:, GUARD:-GUARD])
    code = Ldpc(DESIGN.code)
    decoded = code.decode(llr)
    agreeing = llr * (1 - 2.0 * code.encode(decoded.bits))
    spread, work = panels(2)
    spread.hist(agreeing.ravel(), 64, range=(-16, 16), log=True)
    spread.axvline(0, color="0.3", linewidth=0.8)
    spread.set(xlabel="LLR, towards the decoded bit", ylabel="bits")
    work.bar(range(len(llr)), decoded.iterations)
    work.set(
        xlabel="codeword",
        ylabel="the decoder's iterations",
        yticks=range(decoded.iterations.max() + 1),
    )
    save(run, work, "tour-decode")
    print(f"{np.count_nonzero(agreeing < 0)} of {llr.size} bits were corrected")


def headline(run: Run) -> None:
    """Run examples/send_picture.py, and draw the README's picture from the files that it leaves."""
    folder = run.build / "headline"
    pictures = folder / "build" / "picture"
    pictures.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, str(ROOT / "examples" / "send_picture.py")]
    if run.tiny:
        imsave(pictures / "sent.png", np.eye(8))
        command.append("build/picture/sent.png")
    subprocess.run(command, cwd=folder, check=True)
    with SampleReader(pictures / "heard.sigmf-meta", None, None) as reader:
        frame = next(RadioRx(DESIGN).receive(reader.pieces()))

    sent, before, after, received = panels(4, width_ratios=(1.5, 1, 1, 1.5))
    figure_of(sent).set_size_inches(11, 2.7)
    sent.imshow(imread(pictures / "sent.png"))
    plot.draw_constellation(before, plot.received_grid(frame))
    plot.draw_constellation(after, equalised(frame))
    received.imshow(imread(pictures / "received.png"))
    titles = ("Sent", "Heard at 500 km/h", "Detected", "Received, byte for byte")
    for axes, title in zip((sent, before, after, received), titles, strict=True):
        axes.set(title=title, xticks=[], yticks=[], xlabel="", ylabel="")
    save(run, sent, "radio")


def tour(run: Run) -> None:
    """Send one frame, and plot it at each step. One frame is cheap, so a tiny run does the same."""
    rng = np.random.default_rng(3)
    tx = RadioTx(DESIGN)
    piece = Piece(rng.bytes(tx.mode.payload), 1, 0, tx.mode.payload)
    sent = np.concatenate([*tx.send([piece])])
    paths = Profile("eva", 500, fractional=True, rays=16).draw(DESIGN, rng)
    echoed = through_paths([np.pad(sent, (LEAD, 1000))], paths, DESIGN, air.OVERSAMPLING)
    heard = np.concatenate([*at_receiver(echoed, DESIGN, RATE_HZ, air.POWER, SNR_DB, [3])])
    (frame,) = RadioRx(DESIGN).receive([heard])
    assert frame.packet.payload == piece.payload
    print(
        f"{frame.snr_db:.1f} dB, {frame.cfo_hz:.0f} Hz, {detection_of(frame).iterations} iterations"
    )
    transmitter(run, tx.symbols(piece), sent)
    channel(run, heard)
    front_end(run, heard)
    back_end(run, heard, frame)


if __name__ == "__main__":
    run_script(__doc__, tour, headline)
