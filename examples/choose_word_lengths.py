"""Find short word lengths for a channel, and generate a detector that has them."""

import tempfile

from otfs_hdl import generate
from otfs_model import Design, Profile
from otfs_model.study import choose_widths

# A small grid, a loose bound and few frames keep this to seconds.
design = Design(doppler_bins=8, delay_bins=16, taps=8, lanes=1)
choice = choose_widths(design, Profile("eva", 500), 0.5, ber=3e-2, frames=40, workers=1)
assert choice.confirmed

for name in choice.scan:
    print(f"{name}: {design.widths[name]} -> {choice.design.widths[name]} bits")
print(f"Loss on fresh frames: {choice.loss.db:.2f} dB")
with tempfile.TemporaryDirectory() as folder:
    print("Generated", generate(choice.design, folder, name="lean_detector").verilog.name)
