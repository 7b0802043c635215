"""The hardware of the detector `ep`: a row pass and a column pass, each at one sample per cycle.

The names follow `otfs_model.blocks.ep`. A "run" is a sequence of valid inputs without a gap. A
"read port" `x` sends addresses on `x`, and gets the data on `x_data` a fixed number of cycles
later.
"""
