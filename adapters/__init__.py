"""A module for each sampler. None imports its sampler until it is used."""
