"""Fits a triangular map in which each axis reads a few of the earlier ones, one axis at a time."""
