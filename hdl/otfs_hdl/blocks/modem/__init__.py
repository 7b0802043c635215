"""The datapaths of the transform cores, the transmitter and the `mp` receiver.

Each is a chain that starts with a corner turn, a buffer that transposes the frame. That buffer
stores each value at its index, and releases the frame only at `last`. So a frame that the bus shell
abandons part-way never reaches the later stages.
"""
