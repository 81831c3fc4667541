from dataclasses import replace

import numpy as np

from vo_ros.geometry.camera import Rig
from vo_ros.geometry.pose import se3_exp
from vo_ros.geometry.rotation import so3_log
from vo_ros.recordings.calibration import Wanted, read_calibration
from vo_ros.recordings.scene import street, street_rig


def test_the_service_saves_the_knock_that_the_node_found_or_says_why_not(bench, driver, tmp_path):
    from std_srvs.srv import Trigger

    rig, pitch = street_rig(400, 240), np.radians(0.3)
    knocked = Rig(rig.camera, rig.right, se3_exp(np.array([0, 0, 0, pitch, 0, 0])) @ rig.right_from_left)
    recording = replace(street("stereo", 40, rig=knocked), rig=rig)
    bench.node("stereo", environment={"ROS_HOME": str(tmp_path)})
    answer = bench.ask(Trigger, "save_calibration")
    assert not answer.success and "no frame has been tracked" in answer.message

    driver(recording).connect().feed(list(recording.frames()))
    answer, path = bench.ask(Trigger, "save_calibration"), tmp_path / "vo_ros" / "stereo_odometry" / "left.yaml"
    assert answer.success and str(path) in answer.message
    found = read_calibration(path, Wanted((400, 240), True, rectified=True))
    assert abs(so3_log(found.right_from_left[:3, :3])[0] - pitch) < 0.2 * pitch

    assert bench.set_parameter("calibration_folder", str(path)).successful
    answer = bench.ask(Trigger, "save_calibration")
    assert not answer.success and f"{path} cannot be written" in answer.message
