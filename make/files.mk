.PHONY: fuzz misfit-notes

# Seeds FIRST:STOP of the damage that each file reader must survive.
FUZZ ?= 0:12000

fuzz: $(DEV)
	OTFS_FUZZ=$(FUZZ) $(BIN)/pytest tests/model/files/test_fuzz.py

# How often sound frames, and frames with the usual mistakes, get a note on their fit.
misfit-notes: $(BASE)
	$(BIN)/python -m experiments.misfit_notes
