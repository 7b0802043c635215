"""Check that a detection explains the received frame, and find the cause when it does not."""
