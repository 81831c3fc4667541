"""A network's depths, and how far they are believed.

They enter the window as virtual depth measurements, as in Yang, von Stumberg, Wang and Cremers, "D3VO: Deep depth, deep
pose and deep uncertainty for monocular visual odometry", CVPR 2020.
"""

from collections import deque

import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.view import sample
from vo_ros.odometry.frame import Frame
from vo_ros.odometry.learned.prediction import Alignment, DepthPrediction, DepthSource, NetworkOutput

DISAGREES = (
    "the depth model disagrees with the geometry, and is ignored; "
    "check depth_model_output, and that the model was trained on such scenes"
)
#: A believable network's depths spread by less than this about the geometry's, and by less than this share of what
#: one constant depth would. A scene with less relief than the last is too flat to judge it.
_MOST_SPREAD, _MOST_OF_RELIEF, _LEAST_RELIEF = 0.2, 0.8, 0.16
#: The spread that is assumed until there is geometry, and the least that is ever believed.
_FIRST_SPREAD, _LEAST_SPREAD = 0.12, 0.03
#: A network makes much the same error from point to point and from keyframe to keyframe, so each counts for less.
_CORRELATION = 2.0
_REMEMBERED = 40
#: To act beside parallax, it must have spread by less than this share of the relief, over at least so many keyframes.
_PROVEN_OF_RELIEF, _PROOF = 0.55, 5
#: A prediction has a step where, over so many of its pixels, it bends this many times more than at most points.
_STEP_REACH_PX, _STEP_BEND = 3, 3.0


class DepthPrior:
    """Outlives the maps, since what is learnt of a network holds for the next."""

    def __init__(self, source: DepthSource, output: str) -> None:
        """`output` is `Config.depth_model_output`."""
        self._source, self._output = source, output
        #: Above 0 if the values have risen with distance, as metres do.
        self._rising = 0.0
        self._alignments: deque[Alignment] = deque(maxlen=_REMEMBERED)
        self._unread: DepthPrediction | None = None

    @property
    def believed(self) -> bool:
        """Whether the predictions have lately agreed with the geometry, or have not yet met any."""
        if not self._alignments:
            return True
        return self._spread < min(_MOST_SPREAD, _MOST_OF_RELIEF * max(self._relief, _LEAST_RELIEF))

    @property
    def proven(self) -> bool:
        """Whether they have clearly beaten one constant depth."""
        return len(self._alignments) >= _PROOF and self._spread < _PROVEN_OF_RELIEF * self._relief

    @property
    def warning(self) -> str:
        """Says so, once a few keyframes have shown the network to be wrong."""
        return DISAGREES if len(self._alignments) >= 3 and not self.believed else ""

    @property
    def metric(self) -> bool:
        """Whether the network is known to give metres."""
        return self._output == "metric" or (self._output == "auto" and self._rising > 0)

    def request(self, frame: Frame) -> None:
        """Ask for a frame's depth."""
        self._source.request(frame.stamp_ns, frame.image if frame.colour is None else frame.colour)

    def collect(self) -> NetworkOutput | None:
        """Return an output that has become ready."""
        return self._source.collect()

    def learn_kind(self, values: Array, inverse_depths: Array) -> None:
        """Take a network's values (N,) at points whose inverse depths (N,) geometry has measured."""
        known = np.isfinite(values)
        if known.any():
            above = (np.sign(part[known] - np.median(part[known])) for part in (values, inverse_depths))
            self._rising -= float(np.dot(*above))

    def interpret(self, output: NetworkOutput) -> DepthPrediction:
        """Return an output as inverse depths. Until geometry tells its kind, an image is nearest at the bottom."""
        values = output.values
        is_depth = self.metric
        if self._output == "auto" and not self._rising:
            top, bottom = (np.nan_to_num(half).mean() for half in np.array_split(values, 2))
            is_depth = bool(top > bottom)
        with np.errstate(all="ignore"):
            inverse_depth = np.where(values > 0, 1 / values, np.float32(np.nan)) if is_depth else values
            uncertainty = None if output.sigmas is None else np.abs(output.sigmas / values)
        self._unread = DepthPrediction(output.stamp_ns, inverse_depth, is_depth, uncertainty)
        return self._unread

    def judge(self, alignment: Alignment) -> None:
        """Take how a prediction has fitted a keyframe's geometry."""
        self._alignments.append(alignment)

    def sigmas(self, prediction: DepthPrediction, spots: Array) -> Array:
        """Return the standard deviations (N,) of a prediction at `spots`, as shares of the depth."""
        if prediction.uncertainty is None:
            return np.full(len(spots), _CORRELATION * max(self._spread, _LEAST_SPREAD))
        # A network's own figure ranks its pixels, but it is not believed to be much better than it has proved.
        own = np.nan_to_num(values_at(prediction.uncertainty, spots), nan=1e3)
        return _CORRELATION * np.maximum(own, max(self._spread / 2, _LEAST_SPREAD))

    def news(self) -> DepthPrediction | None:
        """Return the newest prediction if it is believed, once."""
        prediction, self._unread = self._unread, None
        return prediction if self.believed else None

    @property
    def _relief(self) -> float:
        return float(np.mean([each.relief for each in self._alignments]))

    @property
    def _spread(self) -> float:
        return float(np.mean([each.spread for each in self._alignments])) if self._alignments else _FIRST_SPREAD


def values_at(image: Array, spots: Array) -> Array:
    """Return an image's values (N,) at spots (N, 2), which are shares of its width and height."""
    return sample(image, spots * image.shape[::-1] - 0.5).astype(float)


def on_steps(inverse_depth: Array, spots: Array) -> Array:
    """Return which spots (N, 2) lie where a prediction bends sharply, as it does beside a step in depth."""
    reach = _STEP_REACH_PX / np.array(inverse_depth.shape[::-1])
    centre = values_at(inverse_depth, spots)
    bends = [
        values_at(inverse_depth, spots + way) + values_at(inverse_depth, spots - way) - 2 * centre
        for way in np.diag(reach)
    ]
    sizes = np.nan_to_num(np.hypot(*bends), nan=np.inf)
    return sizes > _STEP_BEND * np.median(sizes) if len(sizes) else sizes > 0
