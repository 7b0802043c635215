"""The `otfs` command: arguments, progress and printing."""

import os

# Our matrices are small, and idle BLAS threads spin, which starves the other programs of a live
# pipeline. NumPy reads this setting when it is first imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
