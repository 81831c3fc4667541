"""Stereo odometry that feeds robot_localization's filter. It takes stereo.launch.py's arguments."""

from vo_ros.nodes.launching import fusion_launch


def generate_launch_description():
    return fusion_launch()
