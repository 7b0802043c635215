"""The detector `ep`: expectation propagation between the time-frequency and delay-Doppler grids.

A frame has N rows of M samples. In the names of this package, a "tone" is one subcarrier of a row,
and `word` is the unique word, the pilot sequence at both ends of each row. docs/blocks/ep.md gives
the equations.
"""
