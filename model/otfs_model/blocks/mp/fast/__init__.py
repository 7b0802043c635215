"""The compiled (numba) models of `mp`, which the `float` and `fixed` engines run."""
