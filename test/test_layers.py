"""The package is a stack of layers, and its core only turns arrays into arrays."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "vo_ros"
LAYERS = ["__main__", "cli", "nodes", "report", "recordings", "messages", "loops", "dense", "odometry", "features"]
LAYERS += ["geometry", "kernel", "errors", "arrays", "__init__"]
CORE = LAYERS[LAYERS.index("loops") :]
#: The core may import nothing else, which keeps out ROS, files, clocks and plotting.
PURE_MODULES = {"vo_ros", "numpy", "scipy", "cv2", "__future__", "abc", "bisect", "collections", "contextlib", "copy"}
PURE_MODULES |= {"dataclasses", "difflib", "enum", "functools", "heapq", "itertools", "math", "operator", "typing"}
#: How Python, NumPy and OpenCV themselves reach files, screens and clocks.
IMPURE_CALLS = {"open", "print", "load", "loadtxt", "genfromtxt", "fromfile", "save", "savez", "savetxt", "tofile"}
IMPURE_CALLS |= {"imread", "imwrite", "imshow", "VideoCapture", "VideoWriter", "FileStorage", "getTickCount"}


def violations(module, source):
    """Return what the source of a module such as `vo_ros.geometry.pose` uses against the rules."""
    layer, imported, called = module.split(".")[1], [], set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            imported += [f"{parent}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call):
            called.add(getattr(node.func, "attr", getattr(node.func, "id", "")))
    above = [["vo_ros", name] for name in LAYERS[: LAYERS.index(layer)]]
    found = [name for name in imported if name.split(".")[:2] in above]
    if layer in CORE:
        found += [name for name in imported if name.split(".")[0] not in PURE_MODULES] + sorted(called & IMPURE_CALLS)
    return found


def test_imports_point_down_and_the_core_is_pure():
    modules = {".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    assert {module.split(".")[1] for module in modules} == set(LAYERS)
    found = {module: violations(module, path.read_text(encoding="utf-8")) for module, path in modules.items()}
    assert {module: names for module, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("source", "culprit"),
    [
        ("from vo_ros import report", "vo_ros.report"),
        ("from ..nodes.tools.player import main", "vo_ros.nodes.tools.player.main"),
        ("def late():\n    import rclpy", "rclpy"),
        ("from time import monotonic", "time.monotonic"),
        ("cv2.imread(name)", "imread"),
    ],
)
def test_each_kind_of_breach_is_seen(source, culprit):
    assert violations("vo_ros.loops.closer", source) == [culprit]
