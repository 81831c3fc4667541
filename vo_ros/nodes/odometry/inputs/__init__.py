"""From topics and TF to a frame."""
