.PHONY: dt-errors dt-frames

# The error rates, and the plot, of docs/lab/dt-results.md.
dt-errors: $(BASE)
	$(BIN)/python -m experiments.dt_errors

# Full 128 x 512 frames through the RTL, against the golden model.
dt-frames: $(BASE)
	$(BIN)/python checks/dt_full_frames.py
