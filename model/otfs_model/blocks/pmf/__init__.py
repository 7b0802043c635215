"""The probability mass function (PMF) of a QAM symbol, which the iterative detectors share."""
