"""Visual odometry for ROS 2. The public names are listed in docs/library.md."""
