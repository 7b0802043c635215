"""The estimator for the pilot `word`: each row's response, and the noise."""
