"""The odometry core: frames in, estimates out."""
