"""Amaranth components, and Verilog from them."""
