"""A modem on a development board: its gateware, its bitstream, and the host that talks to it."""
