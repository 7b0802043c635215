.PHONY: bench loss docs-words docs-ber docs-paper

# Every benchmarks/bench_*.py prints its figures, and exits 1 if it misses a target.
bench: $(BASE)
	@status=0; for script in benchmarks/bench_*.py; do \
		echo "== $$script"; \
		OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python $$script || status=1; \
	done; exit $$status

loss: $(BASE)
	$(BIN)/python benchmarks/fixed_loss.py

docs-words: $(DEV)
	$(BIN)/python tests/model/study/test_word_lengths_page.py

docs-ber: $(BASE)
	$(BIN)/python benchmarks/readme_plot.py

PAPER_FRAMES ?= 160

docs-paper: $(BASE)
	$(OTFS) reproduce --frames $(PAPER_FRAMES) -o build/reproduction
	for figure in build/reproduction/*.png; do cp $$figure docs/figures/paper-$$(basename $$figure); done
	cp build/reproduction/results.csv docs/figures/paper.csv
