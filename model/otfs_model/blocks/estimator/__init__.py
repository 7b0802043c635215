"""Estimators of the channel and the noise variance, which use only a frame and its pilot."""
