"""Maps that outlive a run: finding the camera in one, and adding what is new to it."""
