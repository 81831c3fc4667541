"""Full ROS 2 or pip alone: the rclpy context, the choice of runtime, and the stand-ins."""
