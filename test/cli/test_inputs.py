import argparse

import pytest
from sample_files import put

from vo_ros.cli.inputs import add_config_arguments, config_from
from vo_ros.errors import InputError
from vo_ros.odometry.config import Config

NODE_FILE = "/**:\n  ros__parameters:\n    frame_id: base_link\n    max_tracks: 300\n    loop_closure: true\n"


def config(tmp_path, text, *words):
    parser = argparse.ArgumentParser()
    add_config_arguments(parser)
    return config_from(parser.parse_args(["--config", str(put(tmp_path / "settings.yaml", text)), *words]))


@pytest.mark.parametrize("text", ["max_tracks: 300\nloop_closure: yes", NODE_FILE])
def test_set_goes_before_the_file(tmp_path, text):
    assert config(tmp_path, text) == Config(max_tracks=300, loop_closure=True)
    assert config(tmp_path, text, "--set", "max_tracks = 99") == Config(max_tracks=99, loop_closure=True)


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        ("", ["--set", "max_track=1"], "did you mean 'max_tracks'"),
        ("", ["--set", "max_tracks"], "KEY=VALUE"),
        ("max_tracks: many", [], "settings.yaml: max_tracks=many"),
        (NODE_FILE.replace("max_tracks", "max_track"), [], "settings.yaml: unknown setting 'max_track'"),
    ],
)
def test_a_mistyped_setting_is_named(tmp_path, text, words, message):
    with pytest.raises(InputError, match=message):
        config(tmp_path, text, *words)
