"""An image at ever smaller sizes."""

import cv2

from vo_ros.arrays import Array


def pyramid(image: Array, levels: int) -> list[Array]:
    """Return an image and its halvings. Pixel (x, y) of level k lies at 2**k times that in the image."""
    images = [image]
    while len(images) < levels:
        images.append(cv2.pyrDown(images[-1]))
    return images
