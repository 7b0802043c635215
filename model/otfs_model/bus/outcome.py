"""A detector core's result for one frame, as the integers that the core sends."""

from dataclasses import dataclass

import numpy as np

from ..design import Design
from ..link.frame import Detection
from ..numeric.arrays import Ints


@dataclass(frozen=True, eq=False)
class Outcome:
    """The hard decisions, the LLRs and the status of one frame, as integers.

    `labels[k, l]` is the bits of the symbol in Doppler bin k and delay bin l, and `llr[bit, k, l]`
    is in fixed point. `settled` counts the symbols that had converged in the last iteration;
    divided by the number of symbols, it is the convergence indicator eta.
    """

    labels: Ints
    llr: Ints
    iterations: int
    settled: int
    saturations: int

    def detection(self, design: Design) -> Detection:
        """Convert these integers to a `Detection`, with complex symbols and real LLRs."""
        return Detection(
            x_est=design.constellation.points[self.labels],
            llr=np.moveaxis(design.formats.llr.real(self.llr), 0, -1),
            iterations=self.iterations,
            eta=self.settled / design.symbols,
            saturations=self.saturations,
        )
