.PHONY: ldpc-curves ldpc-floor ldpc-verify ldpc-route coded-ofdm

# The error rates of docs/blocks/ldpc.md.
ldpc-curves: $(BASE)
	$(BIN)/python -m experiments.ldpc_errors curves

ldpc-floor: $(BASE)
	$(BIN)/python -m experiments.ldpc_errors floor

# Both cores at full size under both simulators, and then the decoder's other foldings.
ldpc-verify: $(BASE)
	for sim in verilator icarus; do for core in encoder decoder; do \
		$(OTFS) verify --core $$core --sim $$sim || exit 1; \
	done; done
	for folding in 648:3 648:27 1296:27 1296:54 1944:9 1944:81; do \
		$(OTFS) verify --core decoder \
			--set code_length=$${folding%:*} --set code_lanes=$${folding#*:} || exit 1; \
	done

ldpc-route: $(DEV)
	$(OTFS) synth --core decoder --route --depth 3
	$(OTFS) synth --core encoder --route

# The plot of docs/lab/coded.md.
coded-ofdm: $(BASE)
	$(BIN)/python -m experiments.coded_ofdm
