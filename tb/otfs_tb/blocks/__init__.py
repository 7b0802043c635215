"""Each block's testbenches: `stages` tests single stages, and `regression` whole frames."""
