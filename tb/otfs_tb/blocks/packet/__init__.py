"""The testbenches of the packet logic and the interleaver."""
