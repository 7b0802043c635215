"""Send a text through the transmitter's RTL, a multipath channel and the receiver's RTL."""

import sys

import numpy as np

from otfs_model import Design, Driver, Paths, Request
from otfs_tb import compile_core

MESSAGE = b"Doubly dispersive, and none the worse for it. "
PATHS = Paths(gains=[0.8, 0.5j, -0.3 + 0.2j], delays=[0, 3, 11], dopplers=[0.4, -2.3, 3.0])
SNR_DB = 20
# A core that needs far more clock cycles than this for a frame has hung.
CYCLE_LIMIT = 1_000_000

design = Design("board")
qam = design.constellation
rng = np.random.default_rng(1)
transmitter = compile_core(design, "transmitter")
receiver = compile_core(design, "receiver")

# Each beat into the transmitter is one symbol's bits.
bits = np.resize(np.unpackbits(np.frombuffer(MESSAGE, np.uint8)), (design.symbols, qam.bits))
weights = 1 << np.arange(qam.bits)[::-1]
beats = transmitter.interface.input.pack({"label": bits @ weights})
sent = transmitter.exchange(Request({}, beats), CYCLE_LIMIT)
air = transmitter.interface.output
form = air.fields[0].form
axes = air.unpack(sent.data)
s = form.real(axes["i"]) + 1j * form.real(axes["q"])

# The channel acts on the stream as it was sent, prefix and all. Time 0 is the end of the prefix.
time = np.arange(len(s)) - design.prefix_samples
sigma_2 = qam.energy * 10 ** (-SNR_DB / 10)
r = (rng.normal(size=len(s)) + 1j * rng.normal(size=len(s))) * np.sqrt(sigma_2 / 2)
for gain, delay, doppler in zip(PATHS.gains, PATHS.delays, PATHS.dopplers, strict=True):
    echo = gain * np.exp(2j * np.pi * doppler * time / design.symbols) * s
    r[delay:] += echo[: len(s) - delay]

# The driver writes the channel over AXI4-Lite, and says how to scale the samples.
driver = Driver(receiver, design, "receiver")
r *= driver.set_channel(PATHS, sigma_2)
beats = receiver.interface.input.pack({"i": form.quantise(r.real), "q": form.quantise(r.imag)})
received = receiver.exchange(Request({}, beats), CYCLE_LIMIT)
labels = receiver.interface.output.unpack(received.data)["label"]
found = labels[:, None] // weights % 2

errors = np.count_nonzero(found != bits)
print(f"transmitter: {bits.size} bits to {len(s)} samples in {sent.cycles} cycles")
print(f"channel:     {len(PATHS)} paths at {SNR_DB} dB")
print(f"receiver:    {driver.read('iterations')} iterations in {received.cycles} cycles")
print(f"received:    {np.packbits(found).tobytes()[: len(MESSAGE)].decode(errors='replace')}")
print(f"bit errors:  {errors}")
sys.exit(1 if errors or driver.take_errors() else 0)
