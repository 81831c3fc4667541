import numpy as np
import pytest
from onnx_models import write_model

from vo_ros.errors import InputError
from vo_ros.recordings.depth_network import DepthNetwork


def output_of(path, image):
    network = DepthNetwork(path)
    network.request(7, image)
    output = network.collect()
    assert output.stamp_ns == 7 and network.collect() is None
    return output


def test_the_input_is_normalised_rgb_and_the_uncertainty_is_found_by_name(tmp_path):
    red_left = np.zeros((48, 64, 3), np.uint8)
    red_left[:, :32, 2] = 255
    output = output_of(write_model(tmp_path / "a.onnx", second="uncertainty"), red_left)
    red = (1 - 0.485) / 0.229
    np.testing.assert_allclose(output.values, np.tile(np.repeat([red, 0], 16), (24, 1)), atol=1e-5)
    assert output.sigmas[0, 0] == pytest.approx(1 / (1 + np.exp(-red)), abs=1e-5)
    assert output_of(write_model(tmp_path / "b.onnx", second="features"), red_left).sigmas is None


def test_a_model_of_free_size_and_one_channel_runs_on_grey(tmp_path):
    path = write_model(tmp_path / "a.onnx", ("batch", 1, "height", "width"), weights=(1,))
    values = output_of(path, np.full((48, 64), 255, np.uint8)).values
    assert values.shape == (392, 518) and values.min() > 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": (1, 24, 32, 3)}, "input is 1x24x32x3"),
        ({"shape": (1, 3)}, "input is 1x3;"),
        ({"element": 10}, "not float32"),
        ({"pool": True}, "no depth image"),
        ({"last": "Unheard"}, "does not load|fails on an input"),
    ],
)
def test_other_shapes_are_named(tmp_path, options, cause):
    with pytest.raises(InputError, match=rf"a\.onnx: .*({cause}).*export"):
        DepthNetwork(write_model(tmp_path / "a.onnx", **options))


def test_a_file_that_is_missing_cut_short_or_no_model_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a\.onnx: .*cannot be read"):
        DepthNetwork(tmp_path / "a.onnx")
    whole = write_model(tmp_path / "a.onnx").read_bytes()
    for content in (
        b"",
        b"version https://git-lfs",
        b"\xff" * 50,
        *(whole[:end] for end in range(1, len(whole) - 4, 7)),
    ):
        (tmp_path / "a.onnx").write_bytes(content)
        with pytest.raises(InputError, match=r"a\.onnx: this is no ONNX model"):
            DepthNetwork(tmp_path / "a.onnx")
