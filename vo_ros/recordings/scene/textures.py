"""An image of its own for every surface, painted from its seed when it first comes into view."""

from functools import lru_cache

import cv2
import numpy as np

from vo_ros.arrays import Array

#: Texels along each side of a texture, whatever the size of its surface.
SIDE = 512
GROUND, FACADE, PANEL = range(3)


class Textures:
    """Paints textures and their reductions, and keeps the recent ones."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._grain = _fractal(np.random.default_rng(seed), 3 * SIDE)
        self._painted = lru_cache(192)(self._paint)
        self.reduced = lru_cache(384)(self._reduce)

    def _reduce(self, kind: int, number: int, halvings_u: int, halvings_v: int) -> Array:
        """Return a texture halved along each axis separately, which keeps a slanted surface sharp."""
        size = SIDE >> halvings_u, SIDE >> halvings_v
        return cv2.resize(self._painted(kind, number), size, interpolation=cv2.INTER_AREA)

    def _paint(self, kind: int, number: int) -> Array:
        rng = np.random.default_rng([self._seed, kind, number])
        image = np.full((SIDE, SIDE), 105 if kind == GROUND else rng.integers(85, 185), np.uint8)
        if kind == GROUND:
            _patches(image, rng, 200, 4, 40, 45)
        elif kind == FACADE:
            _patches(image, rng, 90, 4, 50, 30)
            _windows(image, rng)
            _patches(image[-SIDE // 3 :], rng, 30, 4, 40, 85)
        else:
            _patches(image, rng, 70, 20, 170, 80)
        # The sum of two cuts from the grain, one of them turned, does not come again.
        first, second = (self._grain[y : y + SIDE, x : x + SIDE] for y, x in rng.integers(0, 2 * SIDE, (2, 2)))
        grain = cv2.addWeighted(first, 0.5, cv2.flip(second, -1), 0.5, 0)
        return cv2.addWeighted(cv2.blur(image, (3, 3)), 1, grain, 0.7, -0.7 * 128)


def _fractal(rng: np.random.Generator, side: int) -> Array:
    """Return uint8 noise about 128 with equal contrast in every octave, so that it shows at every range."""
    noise = np.zeros((1, 1), np.float32)
    for cells in side >> np.arange(6, 0, -1):
        noise = cv2.resize(noise, (int(cells), int(cells)), interpolation=cv2.INTER_CUBIC)
        noise += rng.standard_normal(noise.shape, np.float32)
    noise = cv2.resize(noise, (side, side), interpolation=cv2.INTER_CUBIC)
    # Flecks with crisp outlines, like gravel, give corners to a camera that is close.
    flecks = cv2.GaussianBlur(rng.standard_normal(noise.shape, np.float32), (0, 0), 1.6)
    noise += 4.5 * (np.clip(14 * flecks - 4.5, 0, 1) - np.clip(-14 * flecks - 4.5, 0, 1))
    return np.clip(128 + 13 * noise, 0, 255).astype(np.uint8)


def _patches(image: Array, rng: np.random.Generator, count: int, least: int, most: int, contrast: int) -> None:
    """Scatter lighter and darker rectangles, the large ones first."""
    sizes = least * (most / least) ** np.sort(rng.random(count) ** 1.5)[::-1, None] * rng.uniform(0.5, 1.5, (count, 2))
    starts = rng.random((count, 2)) * image.shape - sizes / 2
    boxes = np.maximum(np.hstack([starts, starts + sizes]), 0).astype(int).tolist()
    greys = np.clip(int(image[-1, 0]) + rng.uniform(-contrast, contrast, count), 20, 235).tolist()
    for (top, left, bottom, right), grey in zip(boxes, greys, strict=True):
        image[top:bottom, left:right] = grey


def _windows(image: Array, rng: np.random.Generator) -> None:
    """Draw storeys of framed windows, each with a width and a blind of its own."""
    storey, bay = SIDE // rng.integers(3, 6), SIDE // rng.integers(3, 7)
    frame = rng.choice([45, 215, 230])
    for top in range(storey // 4, SIDE - storey // 2, storey):
        for left in range(bay // 6, SIDE - bay // 2, bay):
            shift, width, height, blind, bar, glass, curtain = rng.random(7)
            x = left + int(0.2 * bay * shift)
            window = image[top : top + int(storey * (0.4 + 0.25 * height)), x : x + int(bay * (0.35 + 0.25 * width))]
            window[:] = frame
            pane = window[4:-4, 4:-4]
            pane[:] = 25 + 60 * glass
            pane[: int(len(pane) * 0.7 * blind)] = 100 + 90 * curtain
            pane[:, int(pane.shape[1] * (0.2 + 0.6 * bar)) :][:, :3] = frame
