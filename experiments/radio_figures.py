"""The plots of docs/radio/tour.md, of one frame at each step, and the README's picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread

from otfs_model import Design, Ldpc, Profile
from otfs_model.apps.transfer import plot
from otfs_model.blocks.frontend import air, stages
from otfs_model.blocks.frontend.golden import FixedArithmetic
from otfs_model.blocks.ldpc.framing import Framing
from otfs_model.files.samples.reader import SampleReader
from otfs_model.link.impairments import at_receiver, through_paths
from otfs_model.numeric.transforms import demodulate
from otfs_model.radio.receiver import RadioRx
from otfs_model.radio.transmitter import Piece, RadioTx

FIGURES, PICTURES = Path("docs/figures"), Path("build/picture")
DESIGN = Design("air", qam=16, code="3/4", cfo_hz=80e3, clock_ppm=20, dc_offset=0.1)
RATE_HZ, SNR_DB, LEAD = air.sample_rate(DESIGN), 19, 3000
ROWS, COLUMNS, GUARD = *DESIGN.shape, DESIGN.guard
FRAMING = Framing(DESIGN.code_length, ROWS * (COLUMNS - 2 * GUARD) * 4, ROWS)


def panels(count=1, **options):
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    return figure.subplots(1, count, squeeze=False, **options)[0]


def save(axes, name):
    axes.figure.savefig(FIGURES / f"{name}.png", dpi=90)


def transmitter(symbols, sent):
    (axes,) = panels()
    for word in range(2):
        row, column = np.divmod(FRAMING.places[word * 1944 :][:1944] // 4, COLUMNS - 2 * GUARD)
        axes.plot(column + GUARD, row, ".", markersize=2, label=f"codeword {word}")
    axes.set(xlabel="delay bin", ylabel="Doppler bin", xlim=(0, COLUMNS))
    axes.figure.legend(loc="outside right center", markerscale=5, frameon=False)
    save(axes, "tour-code")

    (axes,) = panels()
    grid = demodulate(symbols[air.PREAMBLE + GUARD : -GUARD].reshape(DESIGN.shape))
    shown = np.fft.fftshift(np.abs(grid), 0)[20:45, :112]
    image = axes.imshow(shown, origin="lower", extent=(-0.5, 111.5, -12.5, 12.5), vmax=2)
    axes.set(xlabel="delay bin", ylabel="Doppler bin")
    axes.figure.colorbar(image, label="magnitude", extend="max", shrink=0.8)
    save(axes, "tour-grid")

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
    save(start, "tour-waveform")


def channel(heard):
    (axes,) = panels()
    blocks = heard[: len(heard) // 1024 * 1024].reshape(-1, 1024)
    power = 10 * np.log10(np.array([plot.periodogram(x).reshape(-1, 4).sum(1) for x in blocks]))
    extent = (0, len(heard) / RATE_HZ * 1e3, -RATE_HZ / 2e6, RATE_HZ / 2e6)
    image = axes.imshow(
        (power - power.max()).T, origin="lower", aspect="auto", extent=extent, vmin=-32
    )
    axes.set(xlabel="time, ms", ylabel="frequency, MHz")
    axes.figure.colorbar(image, label="power, dB")
    save(axes, "tour-channel")


def front_end(heard):
    a = FixedArithmetic()
    symbols = stages.matched_filter(a, a.narrow(heard / 2, stages.CONVERTER))[:4096]
    alike, power, _ = runs = stages.repeats(a, symbols)
    best = int(stages.likeness(alike, power).argmax())
    ends = (np.arange(len(alike)) + air.REPEATS) * air.PERIOD
    window = symbols[ends[best] - stages.LAGS // 2 :][: stages.WINDOW]
    lock = stages.confirm(a, DESIGN, window, stages.Runs(*(part[best] for part in runs)))
    level = int(stages.levels(power[best] / air.SHORT))
    window = stages.level_window(a, window - lock.dc, level, lock.offset)
    echoes, energy = stages.echoes(window)
    short, long, marks = panels(3)
    short.plot(ends, np.abs(alike) / power)
    short.set(title="The short part", xlabel="time, symbols", ylabel="likeness, 32 apart")
    long.plot(np.arange(len(echoes)) - lock.echo, 10 * np.log10(echoes / energy))
    long.set(
        title="The long part", xlabel="delay, symbols", ylabel="dB", xlim=(-30, 50), ylim=(-10, 25)
    )
    scores = stages.mode_scores(window, int(echoes.argmax()))
    marks.bar(range(air.MARKS), scores / scores.max())
    marks.set(title="The mark", xlabel="mode number", ylabel="score")
    save(short, "tour-search")


def back_end(heard, frame):
    gains = plot.estimated_gains(frame)
    in_time, response = panels(2)
    for lag in np.argsort(-np.abs(gains).mean(0))[[0, 2, 5]]:
        in_time.plot(
            20 * np.log10(np.abs(gains[:, lag] / np.abs(gains).max())), label=f"delay {lag}"
        )
    in_time.set(xlabel="row", ylabel="gain, dB")
    in_time.legend(fontsize="small", ncols=3)
    plot.draw_response(response, gains, DESIGN.spacing_hz)
    save(response, "tour-estimate")

    row = panels(4)
    plot.draw_constellation(row[0], plot.received_grid(frame))
    row[0].set_title("As received")
    for axes, count in zip(row[1:], (1, 3, 5), strict=True):
        (step,) = RadioRx(DESIGN.replace(iterations=count)).receive([heard])
        plot.draw_constellation(axes, step.detection.equalised)
        axes.set(title=f"Iteration {step.detection.iterations}", ylabel="")
    save(row[0], "tour-detect")

    llr = FRAMING.deinterleave(frame.detection.llr[:, GUARD:-GUARD])
    code = Ldpc(DESIGN.code)
    decoded = code.decode(llr)
    agreeing = llr * (1 - 2.0 * code.encode(decoded.bits))
    spread, work = panels(2)
    spread.hist(agreeing.ravel(), np.arange(-16, 16.5, 0.5), log=True)
    spread.axvline(0, color="0.3", linewidth=0.8)
    spread.set(xlabel="LLR, towards the decoded bit", ylabel="bits")
    work.bar(range(len(llr)), decoded.iterations)
    work.set(
        xlabel="codeword",
        ylabel="the decoder's iterations",
        yticks=range(decoded.iterations.max() + 1),
    )
    save(work, "tour-decode")
    print(f"{np.count_nonzero(agreeing < 0)} of {llr.size} bits were corrected")


def headline(frame):
    sent, before, after, received = panels(4, width_ratios=(1.5, 1, 1, 1.5))
    sent.figure.set_size_inches(11, 2.7)
    sent.imshow(imread(PICTURES / "sent.png"))
    plot.draw_constellation(before, plot.received_grid(frame))
    plot.draw_constellation(after, frame.detection.equalised)
    received.imshow(imread(PICTURES / "received.png"))
    titles = ("Sent", "Heard at 500 km/h", "Detected", "Received, byte for byte")
    for axes, title in zip((sent, before, after, received), titles, strict=True):
        axes.set(title=title, xticks=[], yticks=[], xlabel="", ylabel="")
    save(sent, "radio")


def main() -> None:
    rng, tx = np.random.default_rng(3), RadioTx(DESIGN)
    piece = Piece(rng.bytes(tx.mode.payload), 1, 0, tx.mode.payload)
    sent = np.concatenate([*tx.send([piece])])
    paths = Profile("eva", 500, fractional=True, rays=16).draw(DESIGN, rng)
    echoed = through_paths([np.pad(sent, (LEAD, 1000))], paths, DESIGN, air.OVERSAMPLING)
    heard = np.concatenate([*at_receiver(echoed, DESIGN, RATE_HZ, air.POWER, SNR_DB, [3])])
    (frame,) = RadioRx(DESIGN).receive([heard])
    assert frame.packet.payload == piece.payload
    print(f"{frame.snr_db:.1f} dB, {frame.cfo_hz:.0f} Hz, {frame.detection.iterations} iterations")
    transmitter(tx.symbols(piece), sent)
    channel(heard)
    front_end(heard)
    back_end(heard, frame)
    with SampleReader(PICTURES / "heard.sigmf-meta", None, None) as reader:
        headline(next(RadioRx(DESIGN).receive(reader.pieces())))


if __name__ == "__main__":
    main()
