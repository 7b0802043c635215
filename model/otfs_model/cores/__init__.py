"""The table of cores, the Python driver for their registers, and the transform cores."""
