##@ Run the live link in real time (checks/; needs Linux, iperf3, ffmpeg, ping and ip)

.PHONY: live

# The checks get a network namespace of their own, in which they can reach nothing but each other.
ALONE := unshare -rn sh -c 'ip link set lo up && exec "$$@"' sh
LIVE := $(subst /,.,$(basename $(filter-out checks/live_rig.py,$(wildcard checks/live*.py))))
MINUTES ?= 20

live: $(BASE) ## Carry ping, TCP, video and MINUTES=20 of datagrams over a fading channel
	-$(BIN)/pip install --quiet --editable '.[zmq]'
	@status=0; for script in $(filter-out checks.live,$(LIVE)); do \
	    $(ALONE) $(BIN)/python -m $$script || status=1; \
	done; \
	$(ALONE) $(BIN)/python -m checks.live --minutes $(MINUTES) || status=1; exit $$status
