"""The testbenches of the cores `radio-tx` and `radio-rx`, and hosts that run them."""
