"""The render modes: text, images and the window."""

import gymnasium as gym
import numpy as np
import pytest

from gap_env import Instance, OnlineGAPEnv
from tests.support import episode

NAMED = Instance(
    rewards=[[2.5]],
    demands=[[[0.3, 2]]],
    capacities=[[1, 2]],
    rates=[1],
    bin_names=["rack\x1b[2J"],  # This escape sequence would clear a terminal.
    type_names=["vm"],
    resource_names=["cores", "memory"],
)
CORES_COLOUR = (0x00, 0x72, 0xB2)
MEMORY_COLOUR = (0xE6, 0x9F, 0x00)


def frames(mode):
    """Three frames: at the start, after an item is packed, and after one that does not fit."""
    env = OnlineGAPEnv(instance=NAMED, horizon=10, render_mode=mode)
    env.reset(options={"episode": episode([(1, 0), (4, 0)])})
    rendered = [env.render()]
    for _ in range(2):
        env.step(0)
        rendered.append(env.render())
    return rendered


def test_text_shows_the_fill_the_decision_the_time_and_the_reward():
    _, packed, last = frames("ansi")
    for part in (
        "time 4.0 / 10",
        "reward 2.5",
        "arrival: vm",
        "vm → rack",
        " 30%",
        "100%",
        "memory",
    ):
        assert part in packed
    assert "vm rejected" in last
    assert "\x1b" not in packed


def test_bars_are_as_high_as_the_fill():
    empty, packed, _ = frames("rgb_array")
    assert (packed.dtype, packed.shape) == (np.uint8, (320, 480, 3))

    def added_area(colour):
        return (packed == colour).all(axis=2).sum() - (empty == colour).all(axis=2).sum()

    assert added_area(CORES_COLOUR) / added_area(MEMORY_COLOUR) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("shape", [{"n_bins": 1, "dim": 1}, {"n_bins": 900, "dim": 9}])
def test_a_step_changes_the_image_of_a_tiny_or_a_huge_graph(shape):
    env = OnlineGAPEnv(**shape, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(int(env.action_masks().argmax()))
    assert (env.render() != before).any()


def test_the_window_follows_the_steps_and_closes():
    from matplotlib import pyplot

    with pytest.warns(UserWarning, match="no screen"):
        env = OnlineGAPEnv(instance=NAMED, horizon=10, render_mode="human")
        env.reset(options={"episode": episode([(1, 0), (4, 0)])})
        env.step(0)
    assert np.array_equal(pyplot.gcf().axes[0].images[0].get_array(), frames("rgb_array")[1])
    env.close()
    assert not pyplot.get_fignums()


@pytest.mark.slow
def test_record_video_writes_a_film(tmp_path):
    pytest.importorskip("moviepy")
    env = gym.make("OnlineGAP-v0", horizon=8, render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "films"))
    env.reset(seed=0)
    while not env.step(0)[2]:
        pass
    env.close()
    assert next(tmp_path.glob("films/*.mp4")).stat().st_size > 1000
