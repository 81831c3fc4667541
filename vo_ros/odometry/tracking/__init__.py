"""A frame's pose from the local map."""
