"""Read frame files, recordings and configurations, and write output files atomically."""
