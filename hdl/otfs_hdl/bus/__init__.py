"""AXI4-Stream and AXI4-Lite, and the shell that puts them around a datapath.

On every stream, a beat is transferred when `valid` and `ready` are both high. `valid` never waits
for `ready`, and once it is high the payload does not change until it has been transferred.
"""
