"""The PMF update in hardware, and the other parts that the `mp` and `dt` detectors share."""
