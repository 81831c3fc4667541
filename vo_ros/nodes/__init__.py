"""The rclpy side: the odometry node, the player and message conversion."""
