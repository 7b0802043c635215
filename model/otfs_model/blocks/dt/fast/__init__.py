"""The compiled (numba) models of `dt`, which the `float` and `fixed` engines run."""
