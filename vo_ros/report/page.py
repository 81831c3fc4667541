"""report.html: one file that shows at a glance whether a run is good."""

import base64
from collections.abc import Mapping
from html import escape
from pathlib import Path

import cv2
import numpy as np

from vo_ros.arrays import Array
from vo_ros.geometry.camera import Camera
from vo_ros.odometry.frame import Estimate, Frame
from vo_ros.report.metrics import aligned
from vo_ros.report.overlay import draw_tracks
from vo_ros.report.runner import STATES, Result

_SAMPLES, _FAILURES, _SAMPLE_WIDTH = 4, 2, 900
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 76rem; margin: auto;
       padding: 1rem; }
h1 { margin: 0.5rem 0; overflow-wrap: anywhere; }
h2 { margin: 1.5rem 0 0.5rem; font-size: 1.15rem; }
th { text-align: left; vertical-align: top; padding-right: 1.2rem; color: #57606a; }
figure { margin: 0; }
figcaption { color: #57606a; font-size: 0.9rem; }
img { display: block; width: 100%; }
.grid { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fit, minmax(min(28rem, 100%), 1fr)); }
.note { background: #fff1e5; border-left: 4px solid #e8770e; padding: 0.5rem 1rem; overflow-wrap: anywhere; }
"""


class Samples:
    """A few frames with their tracks: some spread over the recording, and the first at which tracking failed."""

    def __init__(self, camera: Camera, length: int) -> None:
        self._camera = camera
        self._wanted = {int((index + 0.5) * length / _SAMPLES) for index in range(_SAMPLES)}
        self._index, self._failures, self._was_tracking = 0, 0, False
        #: JPEG files by caption.
        self.images: dict[str, bytes] = {}

    def add(self, frame: Frame, estimate: Estimate) -> None:
        """Look at the next frame."""
        failed = self._was_tracking and estimate.state != "tracking" and self._failures < _FAILURES
        if failed or self._index in self._wanted:
            image = draw_tracks(frame.image, estimate, self._camera)
            if (zoom := _SAMPLE_WIDTH / max(image.shape)) < 1:
                image = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
            caption = f"Frame {self._index}: {estimate.state}" + f" ({estimate.reason})" * bool(estimate.reason)
            self.images[caption] = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
        self._index, self._failures = self._index + 1, self._failures + failed
        self._was_tracking = estimate.state == "tracking"


def write_page(
    path: Path, result: Result, summary: Mapping[str, str], notes: list[str], samples: Samples, view: str = ""
) -> None:
    """Write the page, which loads nothing. It has no script but that of `view`, the HTML of a 3D view."""
    name = escape(result.recording.name)
    lines = "".join(f"<tr><th>{escape(key)}</th><td>{escape(line)}</td></tr>" for key, line in summary.items())
    path.write_text(
        f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{name} - vo_ros</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{name}</h1>
{"".join(f'<p class="note">{escape(note)}</p>' for note in notes)}
<table>{lines}</table>
{view}
<h2>Trajectory, error, inliers and time</h2>
{_grid(_plots(result), "image/svg+xml")}
<h2>Frames with their tracks</h2>
<p>Green tracks are landmarks, and amber ones are candidates. A tail shows the motion since the frame before.</p>
{_grid(samples.images, "image/jpeg")}
</body>
</html>
""",
        encoding="utf-8",
        errors="replace",
    )


def _plots(result: Result) -> dict[str, bytes]:
    """Return SVG files by caption."""
    from vo_ros.report import plots  # matplotlib loads only after the run, whose memory it would add to

    rows, evaluation, closure, images = result.rows, result.evaluation, result.closure, {}
    states = np.array(STATES)[rows["state"]]

    def seconds(stamps_ns: Array) -> Array:
        return (stamps_ns - rows["stamp_ns"][0]) / 1e9

    if len(result.trajectory):
        path = aligned(result.trajectory, evaluation)
        paths, loops = {"odometry": path}, None
        if closure:
            paths["optimised"] = aligned(closure.trajectory, closure.evaluation)
            loops = paths["optimised"].positions[np.searchsorted(path.stamps_ns, closure.loops_ns)]
        # A frame without a pose is marked at the last pose before it.
        troubled = np.searchsorted(path.stamps_ns, rows["stamp_ns"][states != "tracking"], side="right") - 1
        figure = plots.plot_paths(
            paths,
            evaluation.ground_truth if evaluation else None,
            unit="m" if evaluation or result.metric else "unknown scale",
            looks_down=result.recording.mode == "planar",
            troubles=path.positions[troubled[troubled >= 0]],
            loops=loops,
        )
        images["The trajectory from above" + ", aligned with the ground truth" * bool(evaluation)] = plots.svg(figure)
    if run := result.in_map:
        figure = plots.plot_over_map(
            run.localized, run.keyframes, run.landmarks, "m" if run.metric else "unknown scale"
        )
        images["The run over the loaded map, as far as it was localised"] = plots.svg(figure)
    times = seconds(rows["stamp_ns"])
    errors = [
        (seconds(fit.ground_truth.stamps_ns), fit.errors) for fit in (evaluation, closure and closure.evaluation) if fit
    ]
    series = {"position error (m)": errors} if errors else {}
    series |= {"inliers": [(times, rows["inliers"])], "time per frame (ms)": [(times, rows["ms"])]}
    caption = "Frame by frame. Stretches that were not tracked are shaded."
    caption += " The optimised trajectory's error is orange." * (len(errors) > 1)
    return images | {caption: plots.svg(plots.plot_course(series, times, states))}


def _grid(images: Mapping[str, bytes], kind: str) -> str:
    figures = (
        f'<figure><img alt="{escape(caption)}" src="data:{kind};base64,{base64.b64encode(data).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>\n"
        for caption, data in images.items()
    )
    return f'<div class="grid">\n{"".join(figures)}</div>'
