import numpy as np
from geometry.scenes import derivative

from vo_ros.geometry.pose import invert, se3_exp
from vo_ros.geometry.reprojection import project
from vo_ros.odometry.window.bundle import descend
from vo_ros.odometry.window.photometric_factor import PATTERN, KeyframeImage, PhotometricFactor, sample_at, with_slopes
from vo_ros.odometry.window.reprojection_factor import Bundle

FOCAL, CENTRE, POSES = 200.0, 120.0, 3
BRIGHTNESS = np.array([[1.0, 0], [1.2, -10], [0.85, 12]])


def blobs(pixels):
    """Return an image with one round blob at each pixel (N, 2)."""
    across, down = np.exp(-((np.arange(240.0) - pixels.T[:, :, None]) ** 2) / (2 * 4.0**2))
    return (60 + 100 * down.T @ across).astype(np.float32)


def scene(track_noise_px):
    """Return a factor on exact images with tracks that are off, and the true poses and states."""
    rng = np.random.default_rng(0)
    poses = se3_exp(np.array([[0, 0, 0, 0, 0, 0], [0.1, 0.02, 0.05, 0.01, 0, 0.01], [-0.05, 0.1, 0.1, 0, 0.02, 0]]))
    rays = np.mgrid[-2:3, -2:3].reshape(2, -1) * 0.2
    states, count = np.vstack([rays, rng.uniform(0.15, 0.5, rays.shape[1])]), rays.shape[1]
    bases = np.repeat(invert(poses[0])[:, [0, 1, 3, 2], None], count, 2)
    observed = project((poses @ (np.einsum("ijn,jn->in", bases[:, :3], states) + bases[:, 3])).swapaxes(0, 1))[0]
    true_pixels = FOCAL * observed[:2].transpose(1, 2, 0) + CENTRE
    observed[:2] += rng.normal(0, track_noise_px / FOCAL, observed[:2].shape)
    patterns, images = sample_at(blobs(true_pixels[0]), true_pixels[0][:, :, None] + PATTERN), []
    for pixels, tracked, (gain, offset) in zip(true_pixels, observed[:2].transpose(1, 2, 0), BRIGHTNESS, strict=True):
        image, per_ray = (gain * blobs(pixels) + offset).astype(np.float32), np.tile(FOCAL * np.eye(2), (count, 1, 1))
        spots = (FOCAL * tracked + CENTRE)[:, :, None] + PATTERN
        images.append(KeyframeImage(with_slopes(image), np.arange(count), spots, per_ray, patterns, np.array([1.0, 0])))
    sqrt_info = np.multiply.outer([FOCAL, 0, FOCAL, 0], np.ones((POSES, count)))
    sqrt_info[3, 0] = 300
    bundle = Bundle(bases, observed, sqrt_info, np.zeros((3, count)), np.zeros((3, 3, count)), 1e-3)
    return PhotometricFactor(bundle, np.arange(count), images, FOCAL), poses, states


def test_the_residuals_derivatives_match_finite_differences():
    image, rows = scene(0.3)[0].images[1], np.arange(25)
    units = np.array([1 / FOCAL, 1 / FOCAL, 0.1, 1])  # an image has slopes from pixel to pixel only

    def residuals(step):
        return image.residuals(rows, np.tile((units * step)[:2], (25, 1)), image.brightness + (units * step)[2:])

    slopes = residuals(np.zeros(4))[1].swapaxes(1, 2) * units
    np.testing.assert_allclose(slopes, derivative(lambda step: residuals(step)[0], 4, 1.0), atol=1e-3)


def test_the_gradient_matches_finite_differences_of_the_cost():
    factor, poses, states = scene(0.3)
    point = factor.at(se3_exp(np.full((POSES, 6), 1e-3) * [[0], [1], [-1]]) @ poses, states + 1e-3)
    system = point.normal_equations(1)
    gradient = np.concatenate([system.shared_gradient, system.state_gradient.ravel()])
    units = 0.1 / np.sqrt(np.concatenate([system.shared.diagonal(), np.einsum("iin->in", system.states).ravel()]))
    units[:12] *= 5

    def cost(step):
        twists, own, slides = np.split(units * step, [12, 18])
        moved = se3_exp(np.vstack([np.zeros(6), twists.reshape(2, 6)])) @ point.poses
        return np.array(point.moved(moved, point.states + slides.reshape(3, -1), own).cost)

    found, wanted = derivative(cost, len(units), 1.0), 2 * gradient * units
    for part in (slice(0, 12), slice(12, 18), slice(18, None)):
        assert np.linalg.norm((found - wanted)[part]) < 0.1 * np.linalg.norm(wanted[part])


def test_the_images_and_not_the_tracks_give_poses_depths_and_brightness():
    factor, poses, states = scene(0.5)
    start = se3_exp(np.full((POSES, 6), 2e-3) * [[0], [1], [-1]]) @ poses
    result = descend(factor.at(start, states * [[1], [1], [1.05]]), 1, 1e-4, None, ())
    np.testing.assert_allclose(result.poses, poses, atol=5e-4)
    np.testing.assert_allclose(result.states, states, atol=1e-3)
    misses = np.abs(result.own_steps.reshape(-1, 2) + np.array([1, 0]) - BRIGHTNESS).max(0)
    assert misses[0] < 0.02 and misses[1] < 2


def test_a_keyframe_without_an_image_keeps_its_reprojection_errors():
    factor, poses, states = scene(0.0)
    factor = PhotometricFactor(factor.bundle, np.arange(25), factor.images[2:], FOCAL)
    start = se3_exp(np.full((POSES, 6), 2e-3) * [[0], [1], [-1]]) @ poses
    np.testing.assert_allclose(descend(factor.at(start, states), 1, 1e-4, None, ()).poses, poses, atol=5e-4)
