"""The report's 3D view of the cloud and the path. It draws on a plain canvas, so it needs no WebGL and no library."""

import base64

import numpy as np

from vo_ros.arrays import Array

_MOST_POINTS, _MOST_POSES = 300_000, 5000
#: Coordinates go into the page as int16, in which this many counts are the scene's radius.
_RADIUS = 8000

_SCRIPT = """
(() => {
  const canvas = document.getElementById("cloud"), context = canvas.getContext("2d"), data = canvas.dataset;
  const bytes = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
  const points = new Int16Array(bytes(data.points).buffer), path = new Int16Array(bytes(data.path).buffer);
  const colours = bytes(data.colours), radius = Number(data.radius);
  const home = { yaw: 0.35, pitch: 0.6, distance: 2 * radius, x: 0, y: 0, z: 0 }, pointers = new Map();
  let view = { ...home }, queued = false;

  // The view's right, down and forward, in the world.
  function axes() {
    const c = Math.cos(view.yaw), s = Math.sin(view.yaw), cp = Math.cos(view.pitch), sp = Math.sin(view.pitch);
    return [[c, 0, -s], [-s * sp, cp, -c * sp], [s * cp, sp, c * cp]];
  }

  function draw() {
    queued = false;
    const width = canvas.width = Math.max(canvas.clientWidth, 1);
    const height = canvas.height = Math.max(canvas.clientHeight, 1);
    const image = context.createImageData(width, height), pixels = new Uint32Array(image.data.buffer);
    const depths = new Float32Array(width * height).fill(Infinity), [right, down, forward] = axes();
    const focal = Math.min(width, height);
    let u, v, depth;
    function project(list, at) {
      const x = list[at] - view.x, y = list[at + 1] - view.y, z = list[at + 2] - view.z;
      depth = forward[0] * x + forward[1] * y + forward[2] * z + view.distance;
      u = width / 2 + focal * (right[0] * x + right[2] * z) / depth;
      v = height / 2 + focal * (down[0] * x + down[1] * y + down[2] * z) / depth;
      return depth > 1;
    }
    for (let at = 0; at < points.length; at += 3) {
      if (!project(points, at) || u < 0 || v < 0 || u >= width - 3 || v >= height - 3) continue;
      const colour = 0xff000000 | colours[at + 2] << 16 | colours[at + 1] << 8 | colours[at];
      const side = depth < radius / 2 ? 3 : depth < 3 * radius ? 2 : 1, corner = (v | 0) * width + (u | 0);
      for (let row = 0; row < side; row++) {
        for (let cell = corner + row * width, end = cell + side; cell < end; cell++) {
          if (depth < depths[cell]) { depths[cell] = depth; pixels[cell] = colour; }
        }
      }
    }
    context.putImageData(image, 0, 0);
    context.strokeStyle = context.fillStyle = "#ff9f1c";
    context.lineWidth = 2;
    context.beginPath();
    for (let at = 0, joined = false; at < path.length; at += 3) {
      const shown = project(path, at);
      if (shown) joined ? context.lineTo(u, v) : context.moveTo(u, v);
      joined = shown;
    }
    context.stroke();
    if (project(path, 0)) context.fillRect(u - 4, v - 4, 8, 8);
  }

  function redraw() { if (!queued) { queued = true; requestAnimationFrame(draw); } }
  function zoom(factor) { view.distance = Math.min(Math.max(view.distance * factor, radius / 200), 20 * radius); }
  function turn(dx, dy) {
    view.yaw += dx / 200;
    view.pitch = Math.min(Math.max(view.pitch + dy / 200, -1.57), 1.57);
  }
  function shift(dx, dy) {
    const [right, down] = axes(), step = view.distance / Math.min(canvas.width, canvas.height);
    ["x", "y", "z"].forEach((axis, index) => { view[axis] -= step * (dx * right[index] + dy * down[index]); });
  }

  canvas.onpointerdown = event => { canvas.setPointerCapture(event.pointerId); pointers.set(event.pointerId, event); };
  canvas.onpointerup = canvas.onpointercancel = event => pointers.delete(event.pointerId);
  canvas.onpointermove = event => {
    const last = pointers.get(event.pointerId);
    if (!last) return;
    const dx = event.clientX - last.clientX, dy = event.clientY - last.clientY;
    const other = [...pointers.values()].find(each => each !== last);
    const gap = finger => Math.hypot(finger.clientX - other.clientX, finger.clientY - other.clientY) + 1;
    if (other) { zoom(gap(last) / gap(event)); shift(dx / 2, dy / 2); }
    else (event.shiftKey || event.buttons > 1 ? shift : turn)(dx, dy);
    pointers.set(event.pointerId, event);
    redraw();
  };
  canvas.addEventListener("wheel", event => {
    event.preventDefault();
    zoom(Math.exp(event.deltaY / (event.deltaMode ? 20 : 600)));
    redraw();
  }, { passive: false });
  canvas.onkeydown = event => {
    const arrow = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] }[event.key];
    const factor = { "+": 0.8, "=": 0.8, "-": 1.25 }[event.key];
    if (event.ctrlKey || event.metaKey || !(arrow || factor)) return;
    arrow ? (event.shiftKey ? shift : turn)(...arrow) : zoom(factor);
    event.preventDefault();
    redraw();
  };
  canvas.ondblclick = () => { view = { ...home }; redraw(); };
  canvas.oncontextmenu = event => event.preventDefault();
  new ResizeObserver(redraw).observe(canvas);
})();
"""


def viewer(points: Array, colours: Array, path: Array) -> str:
    """Return the HTML that shows points (N, 3) with their RGB (N, 3), and positions (M, 3), where y is down."""
    total = len(points)
    shown = np.random.default_rng(0).permutation(total)[:_MOST_POINTS]
    points, colours, path = points[shown], colours[shown], path[:: len(path) // _MOST_POSES + 1]
    low, high = np.percentile(points, [2, 98], axis=0)
    low, high = np.minimum(low, path.min(0)), np.maximum(high, path.max(0))
    gain = _RADIUS / max(np.linalg.norm(high - low) / 2, 1e-9)
    points, path = ((part - (low + high) / 2) * gain for part in (points, path))
    near = np.abs(points).max(1) < 2**15 - 1
    parts = {"points": points[near].astype("<i2"), "colours": colours[near], "path": path.astype("<i2")}
    data = " ".join(f'data-{name}="{base64.b64encode(part.tobytes()).decode()}"' for name, part in parts.items())
    return f"""<h2>The dense map</h2>
<figure><canvas id="cloud" tabindex="0" role="img" aria-label="The dense cloud and the path in 3D"
style="display: block; width: 100%; height: min(75vh, 40rem); background: #16202e; touch-action: none; cursor: grab"
data-radius="{_RADIUS}" {data}></canvas>
<figcaption>{near.sum():,} of the {total:,} points in dense.ply, and the path from its square. Drag to turn, scroll or
pinch to zoom, drag with Shift to move, and double-click to go back. The arrow keys, + and - work too.</figcaption>
</figure>
<script>{_SCRIPT}</script>"""
