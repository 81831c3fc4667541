"""The rclpy side: the odometry node, the tools around it, and the runtime that they share."""
