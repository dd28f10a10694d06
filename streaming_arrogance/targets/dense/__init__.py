"""Fits a triangular map in which each axis reads all the earlier ones, to the heights."""
