"""Planar mode, which needs no map."""
