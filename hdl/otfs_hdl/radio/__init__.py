"""The cores `radio-tx` and `radio-rx`: the blocks chained from bytes to samples, and back."""
