"""Sources and sinks of time samples: raw files, WAV, NumPy, SigMF and pipes."""
