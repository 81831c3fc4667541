import numpy as np

from vo_ros.odometry.frame import Landmarks
from vo_ros.report.cloud import CloudWriter


def test_each_landmark_is_written_once_at_its_last_position(tmp_path):
    writer = CloudWriter(tmp_path / "cloud.ply")
    for step in range(10):
        ids = np.arange(step, step + 3)
        writer.add(Landmarks(ids, np.column_stack([ids, [step] * 3, [0.5] * 3]), 20.0 * ids))
    writer.close()
    header, body = (tmp_path / "cloud.ply").read_bytes().split(b"end_header\n")
    vertices = np.frombuffer(body, [("position", "<f4", 3), ("colour", "u1", 3)])
    assert header.startswith(b"ply\nformat binary_little_endian 1.0\n") and b"\nelement vertex 12\n" in header
    assert vertices["position"].tolist() == [[index, min(index, 9), 0.5] for index in range(12)]
    assert vertices["colour"][:, 1].tolist() == list(range(0, 240, 20))
