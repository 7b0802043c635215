.PHONY: interop radio-frames radio-modes radio-figures

INTEROP := build/interop
# The first Python that has GNU Radio. Failing all, conda-forge's is installed.
GNURADIO ?= $(shell for python in python3 /usr/bin/python3; do \
	$$python -c 'import gnuradio.channels' 2>/dev/null && echo $$python && exit; done; \
	echo $(INTEROP)/conda/bin/python)

# A file through GNU Radio's channel, which shares no code with ours.
interop: $(BASE)
	@command -v $(GNURADIO) >/dev/null || micromamba create --quiet --yes \
	    --prefix $(CURDIR)/$(INTEROP)/conda --override-channels --channel conda-forge gnuradio-core || \
	    { echo "GNU Radio is missing; install it (on Debian: apt install gnuradio)"; exit 2; }
	$(OTFS) send docs/figures/ber.png -o $(INTEROP)/sent.cf32 --mode 16-3/4
	$(GNURADIO) examples/gnu_radio/channel.py $(INTEROP)/sent.cf32 $(INTEROP)/heard.cf32 --snr 22
	$(OTFS) receive $(INTEROP)/heard.cf32 -o $(INTEROP)/received.png --plot $(INTEROP)/receiver.png
	cmp docs/figures/ber.png $(INTEROP)/received.png

# The table, and the plot, of docs/radio/results.md. Both are studies in build/radio.
radio-frames: $(BASE)
	$(BIN)/python -m experiments.radio_frames table

radio-modes: $(BASE)
	$(BIN)/python -m experiments.radio_frames modes

# The README's picture, and the plots of docs/radio/tour.md.
radio-figures: $(BASE)
	$(BIN)/python examples/send_picture.py
	$(BIN)/python -m experiments.radio_figures

# The cores' figures in docs/radio/hardware.md. The receiver's route takes the best part of an hour.
.PHONY: radio-rtl radio-route radio-xilinx radio-board radio-soak radio-mutation
radio-rtl: $(BASE)
	$(BIN)/python -m experiments.radio_rtl

radio-route: $(DEV)
	$(OTFS) synth --preset air --core radio-tx --route --target ecp5-25f
	$(OTFS) synth --preset air --core radio-rx --route --depth 2

radio-xilinx: $(DEV)
	for core in radio-tx radio-rx; do $(OTFS) synth --preset air --core $$core --target xc7 || exit; done

radio-board: $(DEV)
	$(OTFS) board run --preset air --simulate
	$(OTFS) board build --preset air -o build/radio-board

radio-soak: $(DEV)
	OTFS_SEED=$(SEED) OTFS_FRAMES=2000 $(BIN)/pytest -s tests/tb/radio/test_radio_soak.py

# The tests were tuned on the seeds 0 to 4.
RADIO_SEED ?= 5
radio-mutation: $(DEV)
	$(BIN)/python checks/mutation.py --seed $(RADIO_SEED) --only rx tx --faults 100
