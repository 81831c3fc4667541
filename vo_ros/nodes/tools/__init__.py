"""The player, the doctor, and the harness of the demo and of `latency`."""
