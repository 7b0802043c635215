"""The PMF update on SIMD vectors, for the detectors' compiled models."""
