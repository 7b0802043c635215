"""One module for each command of `otfs`."""
