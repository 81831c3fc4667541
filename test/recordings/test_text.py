import pytest

from vo_ros.errors import InputError
from vo_ros.recordings.text import MAX_SETTINGS_BYTES, read_rows, read_text, read_yaml, split_fields

TABLE = "# stamp x y\n1403636584.763555584 -1.5 2e-3\n1403636585 0 4\n"


@pytest.mark.parametrize(
    "saved",
    [
        *(TABLE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(TABLE.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", "\n\n", " # note\n")),
        *(TABLE.replace(" ", gap).encode() for gap in ("\t", ",", ", ", ";", "\u00a0")),
        TABLE.replace(" ", ";").replace(".", ",").encode(),
        TABLE.replace("-1.5", "\u22121.5").encode(),
        TABLE.replace("1403636585", '"1,403,636,585"').encode(),
        f"M\u00e1laga, 2014\n{TABLE}".encode("cp1252"),
        f"```text\n{TABLE}```\n".encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "table").write_bytes(saved)
    rows = [(row.stamp_ns(), row.numbers(1)) for row in read_rows(tmp_path / "table")]
    assert rows == [(1403636584763555584, [-1.5, 0.002]), (1403636585000000000, [0, 4])]


def test_commas_between_whole_numbers_stay_separators():
    assert split_fields("500,0,320") == split_fields("[500, 0, 320]") == ["500", "0", "320"]
    assert split_fields("[1,0,0; 0,1,0]") == list("100010")


@pytest.mark.parametrize("line", ["nan 1 2", "about 1 2", "1 inf 2", "1 (2.5) 3", "1 2", "1e30 1 2"])
def test_a_spoilt_first_row_is_named_and_not_taken_for_a_title(tmp_path, line):
    (tmp_path / "table").write_text(f"# header\n{line}\n5 6 7\n")
    with pytest.raises(InputError, match="table line 2"):
        [(row.stamp_ns(), row.numbers(1, 3)) for row in read_rows(tmp_path / "table")]


@pytest.mark.parametrize("text", ["%YAML:1.0\n---\na: !!opencv-matrix\n   b: 1\n\tc:2\n", '{"a": {"b": 1,\t"c": 2}}'])
def test_yaml_dialects(tmp_path, text):
    (tmp_path / "file").write_text(text)
    assert read_yaml(tmp_path / "file") == {"a": {"b": "1", "c": "2"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a: [1, 2\nb: 3", "line 2 is not valid YAML"),
        (b"- 1\n- 2", "key: value"),
        (b"\x89PNG\r\n\0\0\0\rIHDR", "not a text file"),
        (b"a: &a [1]\nb: [" + b"*a, " * 30 + b"]", "aliases"),
        (b" " * (MAX_SETTINGS_BYTES + 1), "limit of 1 MiB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_unusable_yaml_is_named(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=f"file.*{message}"):
        read_yaml(tmp_path / "file")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent cannot be read"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is not a file"):
        read_text(tmp_path)
