"""Choose a bag's camera topics from their names and types."""

import re
import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile

from vo_ros.errors import InputError

#: How drivers name the left and the right camera of a pair.
_SIDES = (
    ("left", "right"),
    ("Left", "Right"),
    ("cam0", "cam1"),
    ("infra1", "infra2"),
    ("fisheye1", "fisheye2"),
    ("Infrared_1", "Infrared_2"),
    ("Fisheye_1", "Fisheye_2"),
)


@dataclass(frozen=True)
class Choice:
    """One way to use a bag."""

    image: str
    #: The right camera's topic or the depth's, and which: "right", "depth" or nothing.
    partner: str = ""
    kind: str = ""


def choose(
    images: Sequence[str], depths: Sequence[str], infos: Collection[str], kinds: Sequence[str], named: Sequence[str]
) -> Choice:
    """Return the one camera, with the first of the partner `kinds` that it has. `named` are the user's topics."""
    images, depths, named = list(images), list(depths), [_resolve(name, [*images, *depths]) for name in named]
    if len(named) > 2 or any(name in depths for name in named[:1]):
        raise InputError("--topic takes the left or colour topic first, and then at most the right or depth topic")
    if len(named) == 2:
        return Choice(named[0], named[1], "depth" if named[1] in depths else "right")
    # A topic that comes both raw and compressed is one camera.
    images, depths = (
        [topic for topic in group if topic in named or _base(topic) == topic or _base(topic) not in group]
        for group in (images, depths)
    )
    rights = {topic: right for topic in images if (right := _right_of(topic, images))}
    mains = named or [topic for topic in images if topic not in rights.values()]
    mains = [topic for topic in mains if info_of(topic, infos, exact=True)] or mains
    found = {
        "right": [Choice(topic, rights[topic], "right") for topic in mains if topic in rights],
        "depth": _with_depth(mains, depths),
    }
    choices = next((found[kind] for kind in kinds if found[kind]), None)
    if choices is None:  # the partner is still named, as its calibration says whether the pair is rectified
        choices = [Choice(topic, rights[topic], "right") if topic in rights else Choice(topic) for topic in mains]
    if len(choices) > 1:
        options = (
            " ".join(
                f"--topic {shlex.quote(topic)}"
                for topic in (choice.image, choice.partner * (choice.kind in kinds))
                if topic
            )
            for choice in choices
        )
        raise InputError("it has several cameras; choose one with " + ", or ".join(options))
    return choices[0]


def info_of(topic: str, infos: Collection[str], exact: bool = False) -> str:
    """Return the camera_info topic beside an image topic or, unless `exact`, the nearest above it; else nothing."""
    parts = _base(topic).split("/")
    for depth in [len(parts) - 1, len(parts)] + ([] if exact else list(range(len(parts) - 2, 0, -1))):
        beside = [info for info in infos if info.split("/")[:-1] == parts[:depth]]
        usual = [info for info in beside if info.rpartition("/")[2] == "camera_info"]
        if len(usual or beside) == 1:
            return (usual or beside)[0]
    return ""


def _base(topic: str) -> str:
    return re.sub(r"/(compressed|compressedDepth)$", "", topic)


def _resolve(name: str, topics: Sequence[str]) -> str:
    for plain in (lambda topic: topic, _base):
        for topic in topics:
            if plain(topic).strip("/") == name.strip("/"):
                return topic
    raise InputError(f"it has no image topic {name}; use one of {', '.join(topics)}")


def _right_of(topic: str, images: Sequence[str]) -> str:
    twins = {_base(topic).replace(left, right) for left, right in _SIDES} - {_base(topic)}
    return next((other for other in images if _base(other) in twins), "")


def _with_depth(mains: Sequence[str], depths: Sequence[str]) -> list[Choice]:
    """Each depth topic goes with the images named most like it. Registered depth and colour go before the rest."""
    choices = []
    for depth in [topic for topic in depths if re.search("aligned|registered", topic)] or depths:
        scores = {topic: _likeness(topic, depth) for topic in mains}
        choices += [Choice(topic, depth, "depth") for topic in mains if scores[topic] == max(scores.values())]
    return choices


def _likeness(topic: str, depth: str) -> tuple[int, bool]:
    # The RealSense SDK files depth under the infrared cameras' sensor, but it is registered to whichever is chosen.
    names = [re.sub(r"/sensor_\d+(?=/[A-Z])", "", name).split("/") for name in (topic, depth)]
    shared = takewhile(lambda parts: parts[0] == parts[1], zip(*names, strict=False))
    return len(list(shared)), bool(re.search("[cC]olor|rgb", topic))
