"""The front end in single precision and vectors. `../stages.py` is its reference."""
