"""Between a host's packets and a frame's cells: header, checks, scrambler and interleaver."""
