"""The testbenches of the estimator."""
