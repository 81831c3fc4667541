"""The DDS profile for each ROS release, and what a missing package says. Needs no ROS."""

import subprocess
import sys
from pathlib import Path

import pytest

from vo_ros.nodes.runtime.dds_profile import HUMBLE, JAZZY, KILTED, profile_variables
from vo_ros.nodes.runtime.installation import config_folder, own_command

OLD, NEW = {"ROS_LOCALHOST_ONLY": "1"}, {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
TWO, THREE = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
WITHOUT = """import sys
class Without:
    def find_spec(name, path, target=None):
        if name == sys.argv[1]:
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Without)
from vo_ros.cli.main import main
sys.exit(main(sys.argv[2:]))
"""


@pytest.mark.parametrize(
    ("release", "environment", "expected", "ignored"),
    [
        (HUMBLE, OLD, {TWO: "fastdds_localhost.xml"}, False),
        (HUMBLE, NEW, {TWO: "fastdds.xml"}, True),
        (JAZZY, {}, {TWO: "fastdds.xml"}, False),
        (JAZZY, OLD, {TWO: "fastdds_localhost.xml"}, False),
        (KILTED, OLD, {THREE: "fastdds.xml"}, True),
        (KILTED, OLD | NEW, {THREE: "fastdds_localhost.xml"}, False),
        (JAZZY, {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}, {}, False),
        (KILTED, {TWO: "mine.xml"}, {}, False),
        (KILTED, {THREE: str(config_folder() / "fastdds_wifi.xml")}, {THREE: "fastdds3_wifi.xml"}, False),
    ],
)
def test_the_profile_follows_what_the_release_reads(release, environment, expected, ignored, caplog):
    chosen = profile_variables(environment, release)
    assert chosen == {name: str(config_folder() / file) for name, file in expected.items()}
    assert all(Path(path).exists() for path in chosen.values())
    assert ("this ROS release ignores" in caplog.text) == ignored


def test_a_profile_in_the_working_folder_counts_where_that_release_reads_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("DEFAULT_FASTDDS_PROFILES.xml").touch()
    assert profile_variables({}, JAZZY) and not profile_variables({}, KILTED)


def test_the_wifi_profiles_differ_only_in_the_renamed_tags():
    two, three = (
        (config_folder() / f"{name}_wifi.xml").read_text().split("-->", 1) for name in ("fastdds", "fastdds3")
    )
    assert two[1].replace("Period", "_period").replace("ResponseDelay", "_response_delay") == three[1]


@pytest.mark.parametrize(("module", "package"), [("rosbags", "rosbags"), ("cv2", "opencv-python-headless")])
def test_a_missing_package_gives_one_line_with_its_install_command(module, package, tmp_path):
    words = [sys.executable, "-c", WITHOUT, module, "convert", str(tmp_path), "--out", str(tmp_path / "bag")]
    result = subprocess.run(words, capture_output=True, text=True, check=False)
    assert result.returncode == 2 and result.stderr.count("\n") == 1
    assert result.stderr.startswith(f"vo_ros: the Python package {package} is not installed; run `")


def test_our_own_command_is_one_that_the_shell_finds(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert own_command() == [sys.executable, "-m", "vo_ros"]
    (tmp_path / "lib/vo_ros").mkdir(parents=True)
    for program in ("ros2", "lib/vo_ros/vo_ros"):
        (tmp_path / program).touch(0o755)
    assert own_command() == ["ros2", "run", "vo_ros", "vo_ros"]
    (tmp_path / "vo_ros").touch(0o755)
    assert own_command() == ["vo_ros"]
