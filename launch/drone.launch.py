"""Visual-inertial odometry for a flight controller. docs/drones.md goes from the camera to the first flight."""

from vo_ros.nodes.launching import drone_launch


def generate_launch_description():
    return drone_launch()
