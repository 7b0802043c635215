.PHONY: bench loss default-widths docs-ber docs-paper docs-claims

# Every benchmarks/bench_*.py prints its figures, and exits 1 if it misses a target.
bench: $(BASE)
	-$(BIN)/pip install --quiet --editable '.[bench]'
	@status=0; for script in benchmarks/bench_*.py; do \
		echo "== $$script"; \
		OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python $$script || status=1; \
	done; exit $$status

loss: $(BASE)
	$(BIN)/python -m experiments.fixed_loss

docs-ber: $(BASE)
	$(OTFS) ber --engine float,fixed,ofdm,lmmse,mfb --speed 500 --snr 4:2:16 --frames 400 \
		--damping 0.6 --set spacing_hz=120e3 --set carrier_hz=32e9 -o build/ber \
		--label "16 x 64, 4-QAM, 32 taps, damping 0.6; EVA, 500 km/h, delays of 0 to 19 samples"
	cp build/ber/ber.png docs/figures/ber.png

docs-paper: $(BASE)
	$(OTFS) reproduce --frames 180 -o build/reproduction
	for figure in build/reproduction/*.png; do cp $$figure docs/figures/paper-$$(basename $$figure); done
	cp build/reproduction/results.csv docs/figures/paper.csv

docs-claims: $(BASE)
	$(OTFS) reproduce --claims --frames 250 -o build/claims
	for figure in build/claims/*.png; do cp $$figure docs/figures/claims-$$(basename $$figure); done
	cp build/claims/results.csv docs/figures/claims.csv

default-widths: $(BASE)
	$(BIN)/python -m experiments.default_widths
