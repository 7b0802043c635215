"""Between a host's packets and a frame's cells: header, CRCs, scrambler and interleaver."""
