"""An example of stereo odometry that feeds robot_localization's filter. It takes stereo.launch.py's arguments."""

from launch.actions import SetLaunchConfiguration
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from vo_ros.nodes.launching import odometry_launch
from vo_ros.nodes.runtime.context import config_folder


def generate_launch_description():
    ekf = Node(
        package="robot_localization",
        executable="ekf_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[str(config_folder() / "ekf.yaml"), {"use_sim_time": LaunchConfiguration("use_sim_time")}],
        remappings=[("set_pose", "~/set_pose")],  # both nodes have a topic of this name
    )
    # The filter owns odom -> base_link.
    ours = [SetLaunchConfiguration("publish_tf", "false"), SetLaunchConfiguration("frame_id", "base_link")]
    return LaunchDescription([*ours, odometry_launch("stereo"), ekf])
