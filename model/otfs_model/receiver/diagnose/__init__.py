"""Checks that a detection explains its frame, and finds the cause when it does not."""
