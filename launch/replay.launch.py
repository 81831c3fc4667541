"""A recording or a bag, played into a node and RViz: `ros2 launch vo_ros replay.launch.py path:=PATH mode:=stereo`."""

from vo_ros.nodes.launching import replay_launch


def generate_launch_description():
    return replay_launch()
