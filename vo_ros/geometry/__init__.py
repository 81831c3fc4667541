"""Rotations, poses, cameras and multi-view solvers."""
