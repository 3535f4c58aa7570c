"""Pictures of an episode's state: text, an RGB image, or a window."""

import math
import warnings
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gap_env.checks import Floats
from gap_env.errors import printable
from gap_env.problem.graph import Graph, labels, shares

Image = NDArray[np.uint8]

_WIDTH, _HEIGHT, _MARGIN = 480, 320, 14
_INK, _FAINT, _CHOSEN = "#1b1f24", "#e6e9ed", "#ffe08a"
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f", "#332288")


class Scene(NamedTuple):
    """One moment. ``decision`` is the previous item's type and its bin, or U if rejected."""

    graph: Graph
    used: Floats
    time: float
    horizon: float
    item_type: int | None
    decision: tuple[int, int] | None
    reward: float
    held: int | None = None
    """The items in place, where items leave."""


class Screen:
    """A matplotlib window that opens with the first frame."""

    def __init__(self) -> None:
        self._picture: Any = None

    def show(self, image: Image, seconds: float) -> None:
        from matplotlib import pyplot

        if self._picture is None:
            axes = pyplot.figure("OnlineGAP-v0", figsize=(6, 4)).add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(image)
        self._picture.set_data(image)
        if self._picture.figure.canvas.required_interactive_framework:
            pyplot.pause(seconds)
        else:
            warnings.warn(
                "render_mode='human' found no screen. Use 'rgb_array' or 'ansi'.", stacklevel=1
            )

    def close(self) -> None:
        if self._picture is not None:
            from matplotlib import pyplot

            pyplot.close(self._picture.figure)
            self._picture = None


def render(scene: Scene, mode: str, screen: Screen, fps: float) -> str | Image | None:
    """The scene in one of the env's render modes."""
    if mode == "ansi":
        return _as_text(scene)
    if mode == "rgb_array":
        return _as_image(scene)
    screen.show(_as_image(scene), 1 / fps)
    return None


@cache
def font(size: int) -> Any:
    """A font that has the Greek and Cyrillic letters too."""
    import matplotlib
    from PIL import ImageFont

    return ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSans.ttf", size)


def _short(name: str, length: int = 22) -> str:
    name = printable(name)
    return name if len(name) <= length else name[: length - 1] + "…"


def _headlines(scene: Scene) -> list[str]:
    bins, types, _ = labels(scene.graph)
    last = "none yet"
    if scene.decision is not None:
        item_type, bin_ = scene.decision
        outcome = f"→ {_short(bins[bin_])}" if bin_ < len(bins) else "rejected"
        last = f"{_short(types[item_type])} {outcome}"
    arrival = "none" if scene.item_type is None else _short(types[scene.item_type])
    return [
        f"time {scene.time:.1f} / {scene.horizon:g}    reward {scene.reward:.5g}",
        f"arrival: {arrival}" + ("" if scene.held is None else f"    in place: {scene.held}"),
        f"last decision: {last}",
    ]


def _fills(scene: Scene) -> Floats:
    return shares(scene.used, scene.graph.capacities).clip(0, 1)


def _as_text(scene: Scene) -> str:
    bins, _, resources = labels(scene.graph)
    width = max(len(_short(name)) for name in bins)
    lines = _headlines(scene)
    lines.append(" " * width + "".join(f"  {_short(name, 17):17}" for name in resources).rstrip())
    for name, fills in zip(bins, _fills(scene), strict=True):
        bars = (f"  [{'#' * round(10 * fill):.<10}] {fill:4.0%}" for fill in fills)
        lines.append(f"{_short(name):{width}}{''.join(bars)}")
    return "\n".join(lines) + "\n"


def _as_image(scene: Scene) -> Image:
    from PIL import Image as Canvas
    from PIL import ImageDraw

    canvas = Canvas.new("RGB", (_WIDTH, _HEIGHT), "white")
    draw = ImageDraw.Draw(canvas)
    right = _WIDTH - _MARGIN
    for row, line in enumerate(_headlines(scene)):
        draw.text((_MARGIN, 8 + 18 * row), line, _INK, font(13))
    draw.rectangle((_MARGIN, 66, right, 70), _FAINT)
    draw.rectangle(
        (_MARGIN, 66, _MARGIN + (right - _MARGIN) * scene.time / scene.horizon, 70), _INK
    )

    bins, _, resources = labels(scene.graph)
    x = float(_MARGIN)
    for index, name in enumerate(resources[: len(_COLOURS)]):
        draw.rectangle((x, _HEIGHT - 17, x + 8, _HEIGHT - 9), _COLOURS[index])
        draw.text((x + 12, _HEIGHT - 20), _short(name, 12), _INK, font(11))
        x += 24 + draw.textlength(_short(name, 12), font(11))
    _draw_bins(draw, scene, bins, (_MARGIN, 78, right, _HEIGHT - 24))
    return np.array(canvas)


def _draw_bins(draw: Any, scene: Scene, names: tuple[str, ...], box: tuple[int, ...]) -> None:
    """A grid with one cell per bin, and in each cell one bar per dimension."""
    left, top, right, bottom = box
    rows = math.ceil(math.sqrt(len(names) / 4))
    columns = math.ceil(len(names) / rows)
    width, height = (right - left) / columns, (bottom - top) / rows
    caption = 14 if width >= 50 and height >= 40 else 0
    pad = min(width, height) / 10
    bar, tall = (width - 2 * pad) / scene.graph.dim, height - 2 * pad - caption
    for bin_, fills in enumerate(_fills(scene)):
        x, y = left + bin_ % columns * width, top + bin_ // columns * height
        if scene.decision is not None and scene.decision[1] == bin_:
            draw.rectangle((x, y, x + width, y + height), _CHOSEN)
        floor = y + pad + tall
        for index, fill in enumerate(fills):
            x0 = x + pad + index * bar
            draw.rectangle((x0, y + pad, x0 + 0.9 * bar, floor), _FAINT)
            if fill > 0:
                colour = _COLOURS[index % len(_COLOURS)]
                draw.rectangle((x0, floor - fill * tall, x0 + 0.9 * bar, floor), colour)
        if caption:
            name = _short(names[bin_], int(width / 6.5))
            draw.text((x + width / 2, floor + 3), name, _INK, font(11), anchor="ma")
