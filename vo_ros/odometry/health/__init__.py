"""The checks that tell when not to trust a pose."""
