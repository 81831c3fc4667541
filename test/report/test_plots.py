import numpy as np
import pytest

from vo_ros.geometry.pose import se3_exp
from vo_ros.recordings.scene import loop_route
from vo_ros.recordings.trajectory import Trajectory
from vo_ros.report.plots import plot_course, plot_paths


@pytest.mark.parametrize("turn", [(0, 0, 0), (-np.pi / 2, 0, 0), (np.pi / 2, 0, 0), (0, 0, np.pi / 2)])
def test_a_loop_to_the_right_is_clockwise_whichever_axis_is_up(turn):
    path = Trajectory(np.arange(320), se3_exp(np.array([0, 0, 0, *turn], float)) @ loop_route(320))
    x, y = plot_paths({"path": path}).axes[0].lines[0].get_data()
    assert np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) / 2 < -2000


def test_a_long_course_keeps_its_spike_and_shades_what_was_lost():
    seconds, values, states = np.arange(50_000) / 10, np.ones(50_000), np.full(50_000, "tracking")
    values[12_345], states[100:200] = 9, "lost"
    axes = plot_course({"ms": [(seconds, values)]}, seconds, states).axes[0]
    assert len(axes.lines[0].get_ydata()) <= 3000 and axes.lines[0].get_ydata().max() == 9
    (shade,) = axes.collections
    assert shade.get_label() == "lost" and set(shade.get_paths()[0].vertices[:, 0]) == {10, 20}
