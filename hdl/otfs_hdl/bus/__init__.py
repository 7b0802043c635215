"""AXI4-Stream and AXI4-Lite, and the shell that puts them around a datapath.

On every stream a word passes when `valid` and `ready` are both high. `valid` never waits for
`ready`, and once it is high the word stays as it is until it has passed.
"""
