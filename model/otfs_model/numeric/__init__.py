"""Numerical basics: fixed-point formats, QAM, the OTFS transforms, and SIMD types for numba."""
