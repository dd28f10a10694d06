"""Which rows count? Blocks, chains, burn-in, mixing and the reservoir."""
