"""The depth network's own process."""

from functools import lru_cache

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.nodes.odometry.side_process import serve
from vo_ros.odometry.learned.prediction import NetworkOutput
from vo_ros.recordings.depth_network import DepthNetwork

_network = lru_cache(1)(DepthNetwork)


def _answer(path: str, stamp_ns: int, image: Array) -> NetworkOutput | str | None:
    """Return the output, or what is wrong."""
    try:
        network = _network(path, image.shape[1] / image.shape[0])
        network.request(stamp_ns, image)
    except InputError as error:
        return str(error)
    return network.collect()


if __name__ == "__main__":
    serve(_answer)
