"""Checks of the RTL that take too long for the test suite: `python -m checks.NAME`."""
