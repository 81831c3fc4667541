"""`drone.launch.py` as it is typed. Skips without a full ROS 2."""

import numpy as np
import pytest
from nodes.contract import poses
from nodes.test_ros_tools import needs, ros2

from vo_ros.geometry.rotation import euler_from_matrix
from vo_ros.recordings.scene import flight_route, street, street_rig
from vo_ros.recordings.scene.saving import save

pytestmark = pytest.mark.slow


def test_mavros_gets_the_pose_of_base_link_behind_the_given_mount(request, tmp_path):
    needs("tf2_ros")
    from nav_msgs.msg import Odometry

    bench = request.getfixturevalue("bench")
    save(street("stereo", route=flight_route(10, 15), fps=15, rig=street_rig(320, 240), imu=True), tmp_path / "flight")
    sent = bench.listen(Odometry, "/mavros/odometry/out")
    with ros2(bench, "launch", "vo_ros", "drone.launch.py", "camera_pose:=0.1 0 -0.03 0 0.26 0"):
        bench.until(bench.reports)
        bench.play(tmp_path / "flight")
    assert len(sent) == 10 and {(each.header.frame_id, each.child_frame_id) for each in sent} == {("odom", "base_link")}
    # The camera is level, and looks down from a base that must therefore look up.
    np.testing.assert_allclose(euler_from_matrix(poses(sent)[-1, :3, :3]), [0, -0.26, 0], atol=0.02)


@pytest.mark.parametrize(
    ("argument", "words"), [("camera_pose:=1 2 3", "give x y z roll pitch yaw"), ("mode:=planar", "use_imu is for")]
)
def test_a_bad_argument_ends_the_launch_with_its_message(request, argument, words):
    needs()
    bench = request.getfixturevalue("bench")
    with ros2(bench, "launch", "vo_ros", "drone.launch.py", argument) as (launch, log):
        bench.until(lambda: launch.poll() is not None)
    assert launch.returncode == 1 and words in log()
