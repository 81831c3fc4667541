"""ROS messages to and from our types, without ROS. Messages are duck-typed: rclpy's and rosbags' both serve."""
