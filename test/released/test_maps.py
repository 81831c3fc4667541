"""A map of each version of the file, as its release wrote it. Add to them; never write one again."""

from pathlib import Path

import numpy as np
import pytest
from loops.drives import drive, errors, keep

from vo_ros.recordings.map_file import VERSION, read_map

MAPS = [Path(__file__).with_name(f"street_v{version}.vomap") for version in range(1, VERSION + 1)]


@pytest.mark.slow
@pytest.mark.parametrize("path", MAPS, ids=lambda path: path.name)
def test_a_released_map_still_opens_and_localises(path):
    saved, run = read_map(path, 50), drive(range(3, 12), side_m=1.0)
    assert saved.metric and np.isfinite(saved.landmarks()[0]).all()
    assert errors(keep(run, saved)[1], run.ground_truth)[3:].max() < 0.1
