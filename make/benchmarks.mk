##@ Measure speed (benchmarks/)

.PHONY: bench

BENCHMARKS := $(subst /,.,$(basename $(wildcard benchmarks/bench_*.py)))

bench: $(BASE) ## Run every benchmark, and fail if one misses its target
	-$(BIN)/pip install --quiet --editable '.[bench]'
	@status=0; for script in $(BENCHMARKS); do \
	    echo "== $$script"; \
	    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m $$script || status=1; \
	done; exit $$status
