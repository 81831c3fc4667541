"""A map's file holds hours of work: what goes in comes out, and no accident costs the last good one."""

import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from vo_ros.errors import InputError
from vo_ros.odometry.config import Config
from vo_ros.recordings import map_store
from vo_ros.recordings.map_file import read_map, write_map
from vo_ros.recordings.map_store import MapStore

RELEASED = Path(__file__).parents[1] / "released" / "street_v1.vomap"
SAVED = read_map(RELEASED, 50)
SMALLER = replace(SAVED, keyframes=SAVED.keyframes[:2], poses=SAVED.poses[:2], edges=SAVED.edges[:1])


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "a map?#%.vomap"
    write_map(path, SAVED)
    return path


def store(warnings=None, **settings):
    return MapStore(Config(loop_closure=True, **settings), [].append if warnings is None else warnings.append)


def test_every_field_comes_back(tmp_path):
    lens = replace(SAVED.keyframes[0].camera, model="equidistant", distortion=(0.1, 0.2, 0.3, 0.4))
    other = replace(
        SAVED.keyframes[-1], camera=lens, run=3, segment=7, metric=False, unit_sigma=np.inf, twin_changed=0.2
    )
    keyframes = [*SAVED.keyframes[:-1], replace(other, down=np.array([0.6, 0.8, 0]))]
    saved = replace(SAVED, keyframes=keyframes, down=np.array([0.0, 1, 0]), ros_from_map=SAVED.poses[2])
    write_map(tmp_path / "map", saved)
    read = read_map(tmp_path / "map", 50)
    for one, same in [*zip(saved.keyframes, read.keyframes, strict=True), (saved, replace(read, keyframes=keyframes))]:
        for key in fields(one):
            assert np.array_equal(getattr(one, key.name), getattr(same, key.name)), key.name
    assert [each.name for each in tmp_path.iterdir()] == ["map"]


def flipped(content):
    at = content.index(SAVED.keyframes[1].jpeg.tobytes()[1000:1020])
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda content: b"", "truncated to 0"),
        (lambda content: content[:60], "truncated to 60"),
        (lambda content: content[:-1], "truncated"),
        (lambda content: content + bytes(5000), "oversized"),
        (lambda content: b"ply\n" + content, "not a vo_ros map"),
        (flipped, "keyframe 1 fails its checksum"),
        (lambda content: content[:4096] + bytes(len(content) - 4096), "damaged"),
    ],
)
def test_spoilt_bytes_are_refused_with_the_cause(file, spoil, cause):
    file.write_bytes(spoil(file.read_bytes()))
    with pytest.raises(InputError, match=cause) as refusal:
        read_map(file, 50)
    assert str(file) in str(refusal.value)


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("PRAGMA application_id = 0", "not a vo_ros map"),
        ("PRAGMA user_version = 2", "version 2, newer"),
        ("ALTER TABLE edges RENAME TO e; CREATE VIEW edges AS SELECT * FROM e", "edges is missing or altered"),
        ("DELETE FROM keyframes", "no keyframes"),
        ("DELETE FROM keyframes WHERE id = 1", "keyframe 1 is missing"),
        ("DELETE FROM map", "damaged"),
        ("UPDATE edges SET new = 99", "leads nowhere"),
        ("UPDATE edges SET motion = zeroblob(128)", "checksum"),
        ("UPDATE keyframes SET median_inverse_depth = 0", "out of range"),
        ("UPDATE keyframes SET turn_rate = 'fast'", "damaged"),
        ("UPDATE keyframes SET camera = 4", "damaged"),
        ("UPDATE cameras SET width = 4000", "does not fit its camera"),
        ("UPDATE cameras SET fx = -1", "damaged .focal length"),
        ("UPDATE map SET ros_from_map = zeroblob(128)", "no similarity"),
    ],
)
def test_spoilt_tables_are_refused_with_the_cause(file, sql, cause):
    with closing(sqlite3.connect(file)) as database:
        database.executescript(sql)
    with pytest.raises(InputError, match=cause):
        read_map(file, 50)


def test_what_is_too_large_or_no_file_is_refused(file):
    for path, most, cause in (
        (file, 2, "set loop_max_keyframes"),
        (file.parent, 50, "no file"),
        (file / "x", 50, "no such"),
    ):
        with pytest.raises(InputError, match=cause):
            read_map(path, most)


@pytest.mark.slow
@pytest.mark.parametrize(("action", "status"), [("SIG_IGN", 1), ("SIG_DFL", -signal.SIGXFSZ)])
def test_a_full_disk_or_a_kill_in_the_middle_of_a_save_leaves_the_last_map(file, action, status):
    before = file.read_bytes()
    script = (
        "import pathlib, resource, signal, sys; from vo_ros.recordings.map_file import read_map, write_map;"
        f"signal.signal(signal.SIGXFSZ, signal.{action}); resource.setrlimit(resource.RLIMIT_CORE, (0, 0));"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (30000, 30000));"
        "path = pathlib.Path(sys.argv[1]); write_map(path, read_map(path, 50))"
    )
    ended = subprocess.run([sys.executable, "-B", "-c", script, file], capture_output=True, text=True, check=False)
    assert ended.returncode == status and file.read_bytes() == before
    assert ("was not saved" in ended.stderr) == (status == 1) == (len(list(file.parent.iterdir())) == 1)
    store(load_map=file, save_map=file)
    assert list(file.parent.iterdir()) == [file]


def test_a_map_that_was_not_loaded_is_never_replaced(file, tmp_path):
    for settings in ({}, {"load_map": RELEASED}):
        with pytest.raises(InputError, match="exists; extend it with load_map"):
            store(save_map=file, **settings)
    warnings, late = [], tmp_path / "late.vomap"
    ours = store(warnings, save_map=late)
    write_map(late, SAVED)
    assert "late.1.vomap" in ours.save(1, lambda: SMALLER) and "something else has written" in warnings[0]
    assert late.read_bytes() == file.read_bytes()


def test_one_file_for_both_begins_a_map_and_then_extends_it(tmp_path):
    warnings, path = [], tmp_path / "new" / "home.vomap"
    first = store(warnings, load_map=path, save_map=path)
    assert first.take() is None and "begins a new map" in warnings[0]
    with pytest.raises(InputError, match="empty"):
        first.save(0, lambda: None)
    assert not path.exists()
    first.save(1, lambda: SMALLER)
    second, written = store(load_map=path, save_map=path), path.stat().st_ino
    assert len(second.take().keyframes) == 2
    second.save(0, lambda: SMALLER)
    assert path.stat().st_ino == written
    second.save(1, lambda: SAVED)
    assert len(read_map(path, 50).keyframes) == len(SAVED.keyframes)


def test_a_changed_map_is_saved_now_and_then(tmp_path, monkeypatch):
    now, path = [0.0], tmp_path / "map"
    monkeypatch.setattr(map_store, "monotonic", lambda: now[0])
    ours = store(save_map=path)
    for now[0], revision, saved, count in ((1, 1, SMALLER, 0), (3, 1, SMALLER, 2), (4, 2, SAVED, 2), (9, 1, SAVED, 2)):
        ours.save_if_due(revision, lambda saved=saved: saved)
        ours.wait()
        assert (len(read_map(path, 50).keyframes) if path.exists() else 0) == count


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"load_map": "a"}, "load_map needs loop_closure"),
        ({"save_map": "a"}, "save_map needs loop_closure"),
        ({"loop_closure": True, "extend_map": False}, "give load_map"),
    ],
)
def test_settings_that_would_do_nothing_say_so(settings, cause):
    with pytest.raises(InputError, match=cause):
        Config(**settings).check("stereo")
