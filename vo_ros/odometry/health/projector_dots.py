"""The dots of a depth camera's infrared projector, which travel with the camera and lie in nearly every patch."""

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.features.noise import noise_level

PROJECTOR = (
    "the image is covered in bright dots that stay in place, as a projector's do, and little else is in view; "
    "turn the emitter off, or use the colour camera in rgbd mode"
)
#: Odd, so that a projector that fires on every second frame is caught too.
_CHECK_EVERY = 25
#: The radius within which a dot fades, as a share of the image's height.
_RADIUS_SHARE = 1 / 160
_CONTRAST = 8  # grey levels, beyond the noise
#: Leaves and gravel have about as many dark specks as bright ones.
_FEWEST_DOTS, _BRIGHT_PER_DARK = 150, 6
#: With fewer than this share of the dots in place from one frame to the next, they are part of the scene.
_STAYING_SHARE = 0.3


class DotFilter:
    """Looks for dots now and then. While they are there, a morphological opening takes them out of the images."""

    def __init__(self, height: int) -> None:
        self.active = self._in_scene = False
        radius = max(2, round(_RADIUS_SHARE * height))
        self._box = np.ones((2 * radius + 1,) * 2, np.uint8)
        self._ring = np.zeros_like(self._box)
        self._ring[::radius, ::radius], self._ring[radius, radius] = 1, 0
        self._dots: Array | None = None
        self._frames = self._since_dots = 0

    def watch(self, image: Array) -> None:
        """Take each left image."""
        due = self.active or self._frames == 1 or self._frames % _CHECK_EVERY == 0
        self._frames += 1
        if not due:
            return
        dots = self._find(image)
        if dots is None:
            self._since_dots += 1
            if not self.active or self._since_dots > _CHECK_EVERY:
                self.active, self._in_scene, self._dots = False, False, None
            return
        if self._dots is not None and self._since_dots < 2:
            self._in_scene |= cv2.countNonZero(dots & self._dots) < _STAYING_SHARE * cv2.countNonZero(dots)
        self.active, self._since_dots = not self._in_scene, 0
        self._dots = cv2.dilate(dots, np.ones((3, 3), np.uint8)) if self.active else None

    def cleaned(self, image: Array) -> Array:
        """Return an image of either camera, without dots if there are any."""
        return cv2.morphologyEx(image, cv2.MORPH_OPEN, self._box) if self.active else image

    def _find(self, image: Array) -> "Array | None":
        """Return a mask of the pixels that outshine a ring around them, if those are a pattern of dots."""
        contrast = _CONTRAST + 3 * noise_level(image, 0.1)
        bright = cv2.compare(cv2.subtract(image, cv2.dilate(image, self._ring)), contrast, cv2.CMP_GT)
        dark = cv2.compare(cv2.subtract(cv2.erode(image, self._ring), image), contrast, cv2.CMP_GT)
        if cv2.countNonZero(bright) <= _BRIGHT_PER_DARK * cv2.countNonZero(dark):
            return None
        return bright if cv2.connectedComponents(bright)[0] > _FEWEST_DOTS else None
