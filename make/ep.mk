.PHONY: ep-errors

# The error rates, and the plots, of docs/lab/ep-results.md. More frames: `make ep-errors FRAMES=64`.
FRAMES ?= 8
ep-errors: $(BASE)
	$(BIN)/python -m experiments.ep_errors --frames $(FRAMES)
