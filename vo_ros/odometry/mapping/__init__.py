"""Landmarks, keyframes, initialisation and scale."""
