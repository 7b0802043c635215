"""The vectors for each core and its stages: random, extreme and from real frames."""
