"""The compiled radio of the engine `float`: the compiled blocks, joined into its two ends."""
