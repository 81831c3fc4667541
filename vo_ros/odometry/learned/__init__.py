"""A single-image depth network as a prior for mono."""
