"""File transfer over the radio: `send`, a simulated `channel`, and `receive`."""
