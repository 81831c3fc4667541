"""Planar odometry. `ros2 launch vo_ros planar.launch.py --show-args` lists the arguments."""

from vo_ros.nodes.launching import odometry_launch


def generate_launch_description():
    return odometry_launch("planar")
