"""cocotb testbenches, simulator runners and the compiled-RTL engine."""
