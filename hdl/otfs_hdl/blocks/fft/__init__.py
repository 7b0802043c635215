"""The streaming FFT, and the buffer that reorders blocks.

Each component takes a value on any cycle, allows gaps, and finishes a block without further input.
Its `latency` is the number of cycles from a block's last value in to its last value out.
"""
