"""A picture at ever smaller sizes."""

import cv2

from vo_ros.arrays import Array


def pyramid(image: Array, levels: int) -> list[Array]:
    """Return a picture and its halvings. Pixel (x, y) of level k lies at 2**k times that in the picture."""
    pictures = [image]
    while len(pictures) < levels:
        pictures.append(cv2.pyrDown(pictures[-1]))
    return pictures
