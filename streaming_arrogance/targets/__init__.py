"""Targets: normalised densities that draws are scored against. `choice` fits them and picks one."""
