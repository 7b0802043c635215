"""The radio's `ep` in single precision and vectors. `../floating.py` is its reference."""
