"""What the launch files work out: the parameters, RViz's view, and the `ros2 bag play` command."""

import pytest
import yaml

from vo_ros.errors import InputError
from vo_ros.nodes.bringup.bag_playback import bag_commands
from vo_ros.nodes.bringup.node_parameters import NodeParameters
from vo_ros.nodes.bringup.rviz_view import rviz_view
from vo_ros.nodes.odometry.settings import Settings

DUMP = """/robot/stereo_odometry:
  ros__parameters: {publish_tf: true, odom_frame_id: dumped, frame_id: '', use_sim_time: true}
robot:
  stereo_odometry:
    ros__parameters: {map_frame_id: nested}
/*/stereo_odometry:
  ros__parameters: {publish_tf: true, loop_closure: false}
/stereo_odometry:
  ros__parameters: {odom_frame_id: another_nodes}
"""


@pytest.fixture
def dump(tmp_path):
    (tmp_path / "dump.yaml").write_text(DUMP)
    return str(tmp_path / "dump.yaml")


def test_arguments_beat_a_file_keyed_by_name_and_ros_reads_the_files_as_we_do(bench, dump, tmp_path):
    from rcl_interfaces.srv import GetParameters
    from rclpy.parameter import parameter_value_to_python

    node = NodeParameters("stereo", "/robot", {"config": dump, "publish_tf": "false", "frame_id": "7"})
    (tmp_path / "arguments.yaml").write_text(yaml.safe_dump(node.override_file()))
    files = [word for path in (*node.files, tmp_path / "arguments.yaml") for word in ("--params-file", path)]
    bench.node("stereo", "-r", "__ns:=/robot", *files)
    expected = {"publish_tf": False, "frame_id": "7", "odom_frame_id": "dumped", "map_frame_id": "nested"}
    answer = bench.ask(GetParameters, f"{node.node_name}/get_parameters", names=[*expected, "use_sim_time"])
    assert list(map(parameter_value_to_python, answer.values)) == [*expected.values(), True]
    assert {name: getattr(node.settings, name) for name in expected} == expected
    assert node.clock() == {"use_sim_time": True} and not node.unused_files


def test_what_a_launch_file_sets_by_itself_reaches_the_node_too():
    node = NodeParameters("stereo", "", {"use_imu": "true"})
    node.overrides["flight_controller"] = "px4"
    assert node.override_file() == {"/**": {"ros__parameters": {"use_imu": True, "flight_controller": "px4"}}}


def test_a_file_for_another_node_is_noticed(dump):
    assert list(map(str, NodeParameters("mono", "", {"config": dump}).unused_files)) == [dump]


@pytest.mark.parametrize(
    ("mode", "arguments", "words"),
    [("sterio", {}, "one of mono"), ("mono", {"config": "nope"}, "usb_cam"), ("mono", {"use_sim_time": "x"}, "true")],
)
def test_a_bad_argument_is_named(mode, arguments, words):
    with pytest.raises(InputError, match=words):
        NodeParameters(mode, "", arguments).clock()


def test_rviz_gets_the_nodes_frames_and_sizes_in_proportion():
    def seen(*arguments):
        manager = rviz_view(*arguments)["Visualization Manager"]
        displays, view = {display["Name"]: display for display in manager["Displays"]}, manager["Views"]["Current"]
        frames = manager["Global Options"]["Fixed Frame"], view["Target Frame"]
        return *frames, "Loops" in displays, view["Distance"], displays["Path"]["Line Width"]

    assert seen("stereo", Settings(odom_frame_id="front/odom")) == ("front/odom", "front/camera_link", False, 40, 0.2)
    assert seen("rgbd", Settings(frame_id="base", loop_closure=True), "20") == ("map", "base", True, 20, 0.1)
    with pytest.raises(InputError, match="rviz_distance=nan"):
        seen("mono", Settings(), "nan")


def test_ros2_bag_play_gets_the_sensors_of_a_recorded_run_and_not_its_results(tmp_path):
    kinds = {"/image": "Image", "/camera_info": "CameraInfo", "/tracks/image": "Image", "/odom": "Odometry"}
    kinds |= {"/tf": "TFMessage", "/tf_static": "TFMessage", "/clock": "Clock"}
    rows = [{"topic_metadata": {"name": name, "type": f"any/msg/{kind}"}} for name, kind in kinds.items()]
    text = yaml.safe_dump({"rosbag2_bagfile_information": {"topics_with_message_count": rows}})
    (tmp_path / "metadata.yaml").write_text(text)
    commands = bag_commands(tmp_path, NodeParameters("mono", "/a", {}))
    wanted = "--topics /image /camera_info /tf_static --remap /image:=/a/image /camera_info:=/a/camera_info"
    assert " ".join(commands["rosbag2"]).endswith(wanted) and commands["bag_starter"][-1] == "/a/image"
    with pytest.raises(InputError, match=r"no topic /left/image_rect; .* its images: /image$"):
        bag_commands(tmp_path, NodeParameters("stereo", "", {}))


@pytest.mark.parametrize("load_map", ["", "home.vomap"])
def test_rviz_shows_a_saved_map_and_offers_initialpose_only_with_one(load_map):
    manager = rviz_view("stereo", Settings(loop_closure=True, load_map=load_map))["Visualization Manager"]
    topics = {each.get("Topic", {}).get("Value") for each in manager["Displays"] + manager["Tools"]}
    assert ("map_landmarks" in topics) == ("initialpose" in topics) == bool(load_map)
