"""Film the street: a rig carried along a route, with a real sensor's faults."""

from collections.abc import Iterator
from functools import cache

import cv2
import numpy as np
from scipy.special import ndtri

from vo_ros.arrays import Array
from vo_ros.errors import InputError
from vo_ros.geometry.camera import Camera, Rig
from vo_ros.geometry.pose import invert, make_pose, transform
from vo_ros.geometry.rotation import so3_exp
from vo_ros.odometry.frame import Frame, Mode
from vo_ros.recordings.recording import Imu, Recording
from vo_ros.recordings.scene.indoors import ROOM_FRAMES, ROOMS, Room, RoomTextures, first_pose, walk_route
from vo_ros.recordings.scene.motion import Motion, imu_samples
from vo_ros.recordings.scene.raster import REACH_M, draw
from vo_ros.recordings.scene.route import LAP_FRAMES, Terrain, from_origin, loop_route
from vo_ros.recordings.scene.shutter import Shutter
from vo_ros.recordings.scene.textures import PANEL, Textures
from vo_ros.recordings.scene.world import Faces, box_faces, ground_faces, town
from vo_ros.recordings.trajectory import Trajectory

HEIGHTS_M = {"mono": 1.65, "stereo": 1.65, "rgbd": 1.65, "planar": 4.0}
PLACES = ("street", *ROOMS)
ROOM_BASELINE_M = 0.11
_CROSSING_FRAMES = 60
_QUANTILES = ndtri((np.arange(256) + 0.5) / 256).astype(np.float32)


def street_rig(width: int = 640, height: int = 480, focal_px: float | None = None, baseline_m: float = 0.54) -> Rig:
    """Return a rectified stereo rig. By default it sees 81 degrees from side to side, as KITTI's does."""
    focal_px = 0.58 * width if focal_px is None else focal_px
    camera = Camera(width, height, focal_px, focal_px, (width - 1) / 2, (height - 1) / 2)
    return Rig(camera, camera, make_pose(np.eye(3), np.array([-baseline_m, 0, 0])))


def street(
    mode: Mode = "stereo",
    frames: int | None = None,
    *,
    seed: int = 0,
    route: "Array | None" = None,
    rig: Rig | None = None,
    fps: float = 10.0,
    height_m: float | None = None,
    noise: float = 2.0,
    depth_noise: float = 0.0005,
    blur_px: float = 0.0,
    exposure: float = 0.0,
    moving_object: bool = False,
    identical_facades: bool = False,
    still: bool = False,
    imu: bool = False,
    imu_noise: float = 1.0,
    motion_blur_s: float = 0.0,
    readout_s: float = 0.0,
    place: str = "street",
) -> Recording:
    """Return a recording that is rendered as it is read. The same arguments give the same images.

    mode: planar looks straight down on flat ground, and its frames carry `range_m`.
    frames: by default the whole route. Our own loop goes on for as many laps as this asks.
    route: `world_from_camera` (N, 4, 4) of a forward camera. The street is built along it.
    rig: cameras without distortion, which need not be parallel. By default `street_rig()`.
    height_m: above the ground. By default 1.65, and 4 in planar mode.
    noise: standard deviation in grey levels.
    depth_noise: standard deviation in metres at 1 m, growing with the square of the depth.
    blur_px: standard deviation of a Gaussian blur.
    exposure: the share by which brightness swings, with a step now and then, differently in each camera.
    moving_object: a lorry that fills a third of the image crosses it every 60 frames.
    identical_facades: one house over and over, and nothing else.
    still: the camera stays at the route's first pose.
    imu: the recording has a consumer IMU at 200 Hz. Gravity is along the route's y axis, or the room's.
    imu_noise: a factor on that IMU's noise and biases.
    motion_blur_s: how long each row is exposed.
    readout_s: a rolling shutter's time from the top row to the bottom. The depth stays that of the stamp.
    place: the street, a plain corridor, a bare corner of a room, or a bare wall. Indoors the route is by default that
        of a camera in a hand, and the baseline 0.11 m.
    """
    planar = mode == "planar"
    indoors = place in ROOMS
    if place not in PLACES or (indoors and planar):
        raise InputError(f"there is no place '{place}' in {mode} mode; use the street or else {', '.join(ROOMS)}")
    rig = rig or (street_rig(baseline_m=ROOM_BASELINE_M) if indoors else street_rig())
    rig = rig if mode == "stereo" else Rig(rig.camera)
    if mode == "stereo" and rig.right is None:
        raise InputError("a stereo scene needs a rig with a right camera")
    if rig.camera.distorted or (rig.right and rig.right.distorted):
        raise InputError("the scene is rendered without lens distortion; give cameras that have none")
    down = np.array([0.0, 1, 0])
    if indoors:
        plan = first_pose(place) @ from_origin(
            walk_route(place, frames or ROOM_FRAMES, fps) if route is None else route
        )
        poses = plan[:frames]
    elif route is None:
        step_m = 0.1 if planar else 0.7
        plan, poses = loop_route(LAP_FRAMES, step_m), loop_route(frames or LAP_FRAMES + 20, step_m)
    else:
        plan, down = from_origin(route), route[0, 1, :3]
        poses = plan[:frames]
    if still:
        poses = poses[:1].repeat(frames or len(poses), 0)
    if planar:
        poses = poses @ make_pose(so3_exp(np.array([-np.pi / 2, 0, 0])), np.zeros(3))

    textures: Textures
    if indoors:
        room = Room.around(place, plan)
        world, textures = room.faces(), RoomTextures(room, seed)
    else:
        ground = Terrain(plan, height_m or HEIGHTS_M[mode], flat=planar)
        world, textures = ground_faces(ground), Textures(seed)
        if not planar:
            world += town(plan, ground, np.random.default_rng(seed), identical_facades)
    stamps_ns = np.round(np.arange(len(poses)) * 1e9 / fps).astype(np.int64)
    motion = cache(lambda: Motion(stamps_ns / 1e9, poses))

    def capture(index: int, side: int, faces: Faces, camera: Camera, pose: Array) -> tuple[Array, "Array | None"]:
        if motion_blur_s or readout_s:
            mount = invert(poses[index]) @ pose
            image, sharp_depth = Shutter(motion_blur_s, readout_s).expose(
                lambda wide: draw(faces, textures, wide, pose, with_depth=True),
                camera,
                lambda after_s: motion().at(stamps_ns[index] / 1e9 + after_s) @ mount,
            )
            depth = sharp_depth if mode == "rgbd" else None
        else:
            image, depth = draw(faces, textures, camera, pose, with_depth=mode == "rgbd")
        rng = np.random.default_rng([seed, index, side])
        if depth is not None and depth_noise:
            depth += depth_noise * depth * depth * _normal(rng, depth.shape)
        return _sense(image, rng, 1 + exposure * _swing(index, side), blur_px, noise), depth

    def film() -> Iterator[Frame]:
        for index, pose in enumerate(poses):
            faces = world.front_to_back(pose[:3, 3], REACH_M)
            if moving_object:
                faces = _lorry(rig.camera, pose, index) + faces
            image, depth = capture(index, 0, faces, rig.camera, pose)
            right = range_m = None
            if rig.right is not None and rig.right_from_left is not None:
                right, _ = capture(index, 1, faces, rig.right, pose @ invert(rig.right_from_left))
            if planar:
                range_m = float((ground.level(pose[None, :3:2, 3])[0] - pose[1, 3]) / pose[1, 2])
            yield Frame(int(stamps_ns[index]), image, right, depth, range_m)

    def samples() -> Imu | None:
        return imu_samples(motion(), int(stamps_ns[-1]), down, seed, imu_noise) if imu else None

    groundtruth = Trajectory(stamps_ns, from_origin(poses))
    return Recording(place, "rendered", mode, rig, len(poses), film, groundtruth, imu=samples, has_imu=imu)


def _swing(index: int, side: int) -> float:
    """Return a brightness change within -1 to 1: a slow wave, a step every 45 frames, and a camera's own drift."""
    return float(0.6 * np.sin(index / 11) + 0.3 * (-1) ** (index // 45) + 0.1 * side * np.cos(index / 17))


def _sense(image: Array, rng: np.random.Generator, gain: float, blur_px: float, noise: float) -> Array:
    if blur_px:
        image = cv2.GaussianBlur(image, (0, 0), blur_px)
    return cv2.addWeighted(image, gain, _normal(rng, image.shape), noise, 0, dtype=cv2.CV_8U)


def _normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Return float32 noise of unit variance. Looking up random bytes is several times faster than drawing it."""
    count = shape[0] * shape[1]
    return cv2.LUT(rng.bit_generator.random_raw(count // 8 + 1).view(np.uint8)[:count].reshape(shape), _QUANTILES)


def _lorry(camera: Camera, world_from_camera: Array, index: int) -> Faces:
    """Return a box that keeps pace with the camera while it crosses from beyond the left edge to beyond the right."""
    distance = 4.0
    view_width, view_height = distance * camera.width / camera.fx, distance * camera.height / camera.fy
    half_width, height = view_width / 4, view_height * 2 / 3
    middle = 1.7 * view_width * (index % _CROSSING_FRAMES / _CROSSING_FRAMES - 0.5)
    feet = np.array([[-1, 0, 0], [1, 0, 0], [1, 0, 1], [-1, 0, 1]]) * [half_width, 1, 0.3]
    box = box_faces(feet[None] + [middle, 0.4 * height, distance], np.array([height]), np.array([PANEL]), np.arange(5))
    placement = world_from_camera[:3, :3] @ box.placement
    placement[..., 2] += world_from_camera[:3, 3]
    circle = np.tile([*world_from_camera[:3:2, 3], 0], (5, 1))
    return Faces(transform(world_from_camera, box.corners), placement, box.texture, circle)
