"""Programs that are built on the radio."""
