"""The receiver's chain of parts, and the tables of detectors, estimators and engines."""
