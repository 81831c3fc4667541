"""A depth map for each keyframe, and their cloud. It reads the odometry's estimates and never feeds back."""
