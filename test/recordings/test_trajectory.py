import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.geometry.pose import se3_exp
from vo_ros.recordings.trajectory import FORMATS, Trajectory, pose_line, read_trajectory, write_trajectory

STAMP_NS = 1403636579763555584
#: At (1, 2, 3), turned about z by the quaternion with z = 0.6 and w = 0.8.
POSE = np.array([[0.28, -0.96, 0, 1], [0.96, 0.28, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1]])


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "poses.txt").write_bytes(text.encode(encoding))
    return read_trajectory(tmp_path / "poses.txt")


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("first_ns", [0, -150_000_001, STAMP_NS])
def test_round_trip(tmp_path, form, first_ns):
    written = Trajectory(first_ns + 50_000_001 * np.arange(9), se3_exp(np.random.default_rng(0).normal(0, 2, (9, 6))))
    write_trajectory(tmp_path / "poses", written, form)
    found = read_trajectory(tmp_path / "poses")
    np.testing.assert_allclose(found.poses, written.poses, atol=1e-8)
    assert found.has_stamps == (form != "kitti")
    assert form == "kitti" or found.stamps_ns.tolist() == written.stamps_ns.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "# timestamp tx ty tz qx qy qz qw\n1403636579.763555584 1 2 3 0 0 0.6 0.8\n",
        "1.403636579763555584e9,1,2,3,0,0,0.6,0.8\r\n\r\n",
        "1403636579,763555584;1;2;3;0;0;0,6;0,8",
        "1403636579763555584.000000 1 2 3 0 0 0.6 0.8",
        "1403636579763555584,1,2,3,0.8,0,0,0.6",
        "1403636579763555584\t1\t2\t3\t0.8\t0\t0\t0.6",
        "1403636579763555584 1 2 3 0.8 0 0 0.6" + " 0" * 9,
        "time,x,y,z,qx,qy,qz,qw\n1403636579763555584,1,2,3,0,0,0.6,0.8",
        "time x y z qw qx qy qz\n1403636579.763555584 1 2 3 0.8 0 0 0.6",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_spelling_gives_the_same_pose(tmp_path, text, encoding):
    found = read(tmp_path, text, encoding)
    assert found.stamps_ns.tolist() == [STAMP_NS]
    np.testing.assert_allclose(found.poses[0], POSE, atol=1e-12)


def test_lines_are_as_the_formats_say():
    assert [float(word) for word in pose_line(1_500_000_000, POSE).split()] == [1.5, 1, 2, 3, 0, 0, 0.6, 0.8]
    assert [float(word) for word in pose_line(0, POSE, "kitti").split()] == POSE[:3].ravel().tolist()


def test_positions_alone_are_sorted_and_a_repeated_stamp_is_dropped(tmp_path):
    found = read(tmp_path, "2 2 0 0\n1 1 0 0\n2 9 0 0\n")
    assert found.positions[:, 0].tolist() == [1, 2]
    assert not found.has_rotation


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "holds no poses"),
        ("1 2 3 4 5\n", "line 1 has 5 columns"),
        ("0 0 0 0 0 0 0 1\n1 0 0", "line 2 has 3 columns"),
        ("0 nan 0 0 0 0 0 1", "not a finite number"),
        ("0 1e200 0 0 0 0 0 1", "in metres"),
        ("0 0 0 0 0 0 0 0", "quaternion"),
        ("1 0 0 0 1 0 0 0 1 5 6 7", "no rotation"),
    ],
)
def test_bad_files_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"poses.txt.*{message}"):
        read(tmp_path, text)


def test_interpolation_skips_gaps_and_does_not_extrapolate():
    def screw(seconds):
        return Trajectory((1e9 * np.array(seconds)).astype(int), se3_exp(np.outer(seconds, [0, 0, 2, 0, 0, 0.3])))

    found = screw([0, 1, 2, 3, 10, 11]).at(screw([-1, 0, 0.25, 3, 6, 10, 10.5, 11, 12]).stamps_ns)
    expected = screw([0, 0.25, 3, 10, 10.5, 11])
    assert found.stamps_ns.tolist() == expected.stamps_ns.tolist()
    np.testing.assert_allclose(found.poses, expected.poses, atol=1e-9)


@pytest.mark.parametrize("stamped", [False, True])
def test_poses_as_4x4_matrices(tmp_path, stamped):
    poses = se3_exp(np.random.default_rng(0).normal(0, 0.2, (3, 6)))
    table = np.column_stack([[7.5, 8, 8.5], poses.reshape(3, 16)])[:, 1 - stamped :]
    np.savetxt(tmp_path / "poses.txt", table)
    found = read_trajectory(tmp_path / "poses.txt")
    assert np.allclose(found.poses, poses) and found.has_stamps == stamped
    assert found.stamps_ns[1] == (8_000_000_000 if stamped else 100_000_000)

    table[:, -16:] = poses.swapaxes(1, 2).reshape(3, 16)
    np.savetxt(tmp_path / "poses.txt", table)
    with pytest.raises(InputError, match=r"poses\.txt: pose 1 does not end in 0 0 0 1; .* row by row"):
        read_trajectory(tmp_path / "poses.txt")


def test_a_matrix_with_a_column_after_it_is_not_taken_for_euroc(tmp_path):
    (tmp_path / "poses.txt").write_text("1 0 0 0 0 1 0 0 0 0 1 0 0 0 0 1 good\n")
    with pytest.raises(InputError, match="line 1 has a column after its 4x4 matrix"):
        read_trajectory(tmp_path / "poses.txt")
