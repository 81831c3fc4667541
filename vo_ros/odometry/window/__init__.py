"""The optimisation of the sliding window of keyframes."""
