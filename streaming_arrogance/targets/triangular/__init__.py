"""The dense triangular map."""
