"""Accuracy, coverage and cost of the estimator: python -m benchmarks --help."""
