.PHONY: transform-precision receiver-loss verify-modem

transform-precision: $(BASE)
	$(BIN)/python -m experiments.transform_precision

receiver-loss: $(BASE)
	$(BIN)/python -m experiments.receiver_loss

# Every stage and core of the board's modem, under both simulators.
verify-modem: $(BASE)
	for core in sfft isfft modulator demodulator transmitter receiver; do \
		for sim in verilator icarus; do $(OTFS) verify --core $$core --sim $$sim || exit; done; \
	done
