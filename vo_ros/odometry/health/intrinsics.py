"""Tell from its numbers alone that a calibration cannot be right."""

from vo_ros.geometry.camera import Camera

#: A principal point that is this factor from the centre, the same way along both axes, belongs to another image size.
#: Along one axis it is taken for a crop, as of the sky or a bonnet.
_OTHER_SIZE = 1.18
#: Focal lengths in image sides: a fisheye of 250 degrees has 0.2, and a lens of a third of a degree 170.
_SHORTEST, _LONGEST = 0.08, 200.0
#: 16:9 squeezed into 4:3 has 1.33.
_MOST_STRETCH = 1.5


def intrinsics_fault(camera: Camera) -> str:
    """Return what is wrong with a camera's intrinsics, with the fix, or nothing."""
    return _focal_fault(camera) or _centre_fault(camera)


def _focal_fault(camera: Camera) -> str:
    short, long = sorted((camera.fx, camera.fy))
    if short < _SHORTEST * min(camera.width, camera.height) or long > _LONGEST * max(camera.width, camera.height):
        return (
            f"the calibration's focal length of {camera.fx:.4g} x {camera.fy:.4g} px fits no lens at "
            f"{camera.width}x{camera.height}; give it in pixels, or calibrate the camera"
        )
    if long > _MOST_STRETCH * short:
        return (
            f"the calibration's focal lengths differ too much for square pixels: fx is {camera.fx:.4g} and fy "
            f"{camera.fy:.4g}; unless the images are stretched, calibrate at the size in use"
        )
    return ""


def _centre_fault(camera: Camera) -> str:
    # 1 at the centre, and 0 and 2 at the edges.
    x, y = (2 * camera.cx + 1) / camera.width, (2 * camera.cy + 1) / camera.height
    along, across = (x, y) if camera.width >= camera.height else (y, x)
    where = (
        f"the calibration's principal point ({camera.cx:.0f}, {camera.cy:.0f}) is far from the centre of the "
        f"{camera.width}x{camera.height} image"
    )
    if max(x, y) < 1 / _OTHER_SIZE or min(x, y) > _OTHER_SIZE or not (0.02 < along < 1.98 and -1 < across < 3):
        return f"{where}, as if it were made for another size; calibrate at the size in use, or mend the simulator's K"
    if abs(along - 0.5) < 0.05 and abs(across - 1) < 0.15:
        how = "side by side" if camera.width >= camera.height else "one above the other"
        return f"{where}, as if that held both views {how}; if so set split, and else calibrate at the size in use"
    # Swapped on a 4:3 image they give 0.75 and 1.33. No crop is likely to mirror the centre this exactly.
    if abs(x * y - 1) < 0.04 and max(x, y) > 1.25:
        return f"{where}, as if cx and cy were swapped; exchange them, or calibrate the images as they are turned"
    return ""
