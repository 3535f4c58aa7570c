"""A GIF of policies side by side on one episode."""

import os
from typing import Any

import numpy as np

from baselines.episode import run_episode
from gap_env import OnlineGAPEnv
from gap_env.envs.rendering import font
from gap_env.errors import printable
from gap_env.io.files import atomic

_TITLE_HEIGHT = 30
_LAST_FRAME_MS = 2500


def save_film(
    policies: dict[str, Any],
    arguments: dict[str, Any],
    seed: int,
    max_frames: int,
    fps: float,
    path: str | os.PathLike[str],
) -> dict[str, float]:
    """Write the GIF, and return each policy's reward. A long episode shows evenly spaced steps."""
    from PIL import Image, ImageDraw

    env = OnlineGAPEnv(**arguments, render_mode="rgb_array")
    rewards, reels = {}, []
    for label, policy in policies.items():
        result = run_episode(env, policy, seed, name=label)
        rewards[label] = result.reward
        steps = len(result.actions)
        shown = set(np.linspace(steps, 0, min(max_frames, steps + 1)).round().astype(int).tolist())
        env.reset(seed=seed)
        reel = [env.render()] if 0 in shown else []
        for step, action in enumerate(result.actions, 1):
            env.step(action)
            if step in shown:
                reel.append(env.render())
        reels.append(reel)

    frames = []
    for images in zip(*reels, strict=True):
        joined = np.pad(
            np.hstack(images), ((_TITLE_HEIGHT, 0), (0, 0), (0, 0)), constant_values=255
        )
        frame = Image.fromarray(joined)
        for index, label in enumerate(policies):
            corner = (14 + index * images[0].shape[1], 6)
            ImageDraw.Draw(frame).text(corner, printable(label)[:40], "black", font(18))
        frames.append(frame)
    # One palette for all frames lets the file store only what changes between them.
    sample = np.vstack(
        [np.asarray(frame) for frame in frames[:: max(len(frames) // 8, 1)] + frames[-1:]]
    )
    palette = Image.fromarray(sample).quantize(32, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [round(1000 / fps)] * len(rest) + [_LAST_FRAME_MS]
    with atomic(path) as scratch:
        first.save(scratch, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return rewards
