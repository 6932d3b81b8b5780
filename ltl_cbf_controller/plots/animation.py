"""Writes a figure as a small animated GIF."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ltl_cbf_controller.arrays import Floats

DPI = 90
FRAME_MS = 60
LAST_FRAME_MS = 2500
FEWEST_FRAMES, MOST_FRAMES = 75, 150  # other runs are slowed down or sped up
NO_DITHER: Any = 0  # by number, because Pillow has moved the constant


def save_gif(
    path: Path, figure: Figure, times: Floats, show: Callable[[int], list[Artist]]
) -> None:
    """`show` sets the figure to an index of `times`, and returns the artists that move."""
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    for artist in show(0):
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    def frame(point: int) -> Image.Image:
        canvas.restore_region(background)
        for artist in show(point):
            figure.draw_artist(artist)
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    count = int(np.clip((times[-1] - times[0]) * 1000 / FRAME_MS, FEWEST_FRAMES, MOST_FRAMES))
    moments = np.searchsorted(times, np.linspace(times[0], times[-1], count)).tolist()
    points = sorted({*moments, len(times) - 1})
    # With one palette and no dithering, a frame stores only the pixels that changed.
    palette = frame(points[-1]).quantize(255)
    # Pillow matches colours only roughly, which would turn the white paper grey.
    palette.putpalette([255 if level >= 250 else level for level in palette.getpalette() or []])
    first, *rest = (frame(point).quantize(palette=palette, dither=NO_DITHER) for point in points)
    durations = [FRAME_MS] * len(rest) + [LAST_FRAME_MS]
    first.save(
        path,
        "GIF",
        save_all=True,
        append_images=rest,
        duration=durations if rest else LAST_FRAME_MS,
        loop=0,
        optimize=True,
    )
