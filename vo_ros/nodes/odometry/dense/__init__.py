"""The dense map and the depth network beside a live node, each in a process of its own."""
