import pytest
from sample_files import camera_messages, numbers_in, put, record

from vo_ros.cli.main import main
from vo_ros.errors import InputError
from vo_ros.recordings.calibration import Wanted, read_calibration
from vo_ros.recordings.layouts import open_recording
from vo_ros.recordings.text import MAX_NESTING, read_yaml

LIMIT = f"nested deeper than the limit of {MAX_NESTING} levels"
NESTED = {
    "lists": lambda depth: "a: " + "[" * (depth - 1) + "]" * (depth - 1),
    "json": lambda depth: '{"a": ' * depth + "1" + "}" * depth,
    "dashes": lambda depth: "a:\n" + "- " * (depth - 1) + "1",
    "indented": lambda depth: "".join(" " * level + "a:\n" for level in range(min(depth, 1000))),
    "alias": lambda depth: "a: &a " + "[" * 20 + "]" * 20 + "\nb: " + "[" * (depth - 21) + "*a" + "]" * (depth - 21),
}


@pytest.mark.parametrize("kind", NESTED)
def test_yaml_and_json_are_read_up_to_the_limit(tmp_path, kind):
    assert "a" in read_yaml(put(tmp_path / "file", NESTED[kind](MAX_NESTING)))
    for depth in (MAX_NESTING + 1, 50_000):
        with pytest.raises(InputError, match=f"file is {LIMIT}"):
            read_calibration(put(tmp_path / "file", NESTED[kind](depth)), Wanted())


def test_xml_is_read_up_to_the_limit(tmp_path):
    def read(depth):
        text = "<s><K>80 0 48 0 80 32 0 0 1</K>" + "<a>" * (depth - 1) + "</a>" * (depth - 1) + "</s>"
        return read_calibration(put(tmp_path / "file", text), Wanted((96, 64)))

    assert read(MAX_NESTING).camera.fx == 80
    for depth in (MAX_NESTING + 1, 50_000):
        with pytest.raises(InputError, match=f"file is {LIMIT}"):
            read(depth)


def test_settings_and_cases_have_the_limit(tmp_path, capsys):
    deep = str(put(tmp_path / "deep.json", NESTED["json"](50_000)))
    for arguments in (["benchmark", deep], ["benchmark", "--config", deep]):
        assert main(arguments) == 2 and f"deep.json is {LIMIT}" in capsys.readouterr().err


def test_a_bags_metadata_has_the_limit_but_may_be_broken(tmp_path):
    bag = record(tmp_path / "run", camera_messages("/image"))
    put(bag / "metadata.yaml", "files: [run_0.mcap, {")
    assert numbers_in(open_recording(bag)) == [0, 1, 2, 3]
    put(bag / "metadata.yaml", NESTED["lists"](50_000))
    with pytest.raises(InputError, match=f"metadata.yaml is {LIMIT}"):
        open_recording(bag)
