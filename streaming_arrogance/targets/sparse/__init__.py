"""The sparse triangular map, for posteriors with many parameters."""
