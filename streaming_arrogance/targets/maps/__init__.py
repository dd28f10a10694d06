"""The triangular map, and the two bases on which `dense` and `sparse` fit one."""
