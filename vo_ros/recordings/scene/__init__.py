"""A seeded, rendered street with exact ground truth, so that the demo and the tests need no download."""

from vo_ros.recordings.scene.filming import street, street_rig
from vo_ros.recordings.scene.route import flight_route, loop_route

__all__ = ["flight_route", "loop_route", "street", "street_rig"]
