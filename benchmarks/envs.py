"""The envs beside CartPole, and how they grow."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.timing import Measurement, side_by_side
from gap_env.families import DEFAULT_ID, FAMILIES

_OURS, _THEIRS = "gap_env:OnlineGAP-v0", "CartPole-v1"
_SERVERS = "OnlineGAP-Servers-v0"
_ENVS, _GRAPHS = 1024, range(5)


def _stepper(name: str, steps: int) -> Callable[[], None]:
    env = gym.make(name)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return work


def _vector_stepper(name: str, steps: int, **arguments: Any) -> Callable[[], None]:
    envs = gym.make_vec(name, _ENVS, vectorization_mode="vector_entry_point", **arguments)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(steps)]

    def work() -> None:
        for action in actions:
            envs.step(action)

    return work


def single() -> Iterator[Measurement]:
    steps = 10_000
    ours, theirs = side_by_side(_stepper(_OURS, steps), _stepper(_THEIRS, steps), 21)
    detail = f"{steps / ours:,.0f} against {steps / theirs:,.0f} steps/s"
    yield Measurement("single env / CartPole, steps per second", detail, theirs / ours, 1)


def _beside_cartpole(
    what: str,
    target: float | None,
    rounds: int,
    name: str = _OURS,
    graphs: Sequence[int] = _GRAPHS,
    **arguments: Any,
) -> Measurement:
    """The mean over some graphs. A round is an episode long, so it has its share of resets."""
    steps, times = round(gym.make(name).unwrapped.arguments["horizon"]), []
    for graph in graphs:
        work = _vector_stepper(name, steps, instance_seed=graph, **arguments)
        work()
        times.append(side_by_side(work, _vector_stepper(_THEIRS, steps), rounds))
    ours, theirs = np.mean(times, axis=0)
    millions = steps * _ENVS / 1e6
    detail = f"{millions / ours:.2f} against {millions / theirs:.1f} million steps/s"
    return Measurement(f"1,024 envs / vector CartPole: {what}", detail, theirs / ours, target)


def vector() -> Iterator[Measurement]:
    yield _beside_cartpole("defaults", 1, 15)
    yield _beside_cartpole("fresh graphs", 0.25, 15, graphs=[0], resample="instance")
    yield _beside_cartpole("departures, on one graph", 0.4, 5, _SERVERS, resample="rates")
    for kind, target in (("greedy", 0.3), ("lp", 0.1), ("optimal", 0.03)):
        yield _beside_cartpole(f'`normalize="{kind}"`', target, 3, normalize=kind)
    fresh: Any = {"graphs": [0], "resample": "instance", "normalize": "optimal"}
    yield _beside_cartpole('`normalize="optimal"` on fresh graphs', 0.03, 7, **fresh)


def families() -> Iterator[Measurement]:
    """Each draws fresh graphs, or is the mean over several."""
    for name in sorted(FAMILIES.keys() - {DEFAULT_ID}):
        fresh = gym.make(name).unwrapped.arguments["resample"] == "instance"
        target = 0.1 if name.split("-")[1] in ("Network", "Bursts", "Hard") else None
        yield _beside_cartpole(f"`{name}`", target, 5, name, [0] if fresh else _GRAPHS)


def _episode(**arguments: Any) -> None:
    env = gym.make(_OURS, disable_env_checker=True, **arguments)
    observation, _ = env.reset(seed=0)
    over = False
    while not over:
        observation, _, over, _, _ = env.step(observation["action_mask"].argmax())


def _peak_bytes(work: Callable[[], None]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> Iterator[Measurement]:
    for what, larger in (("horizon", {"horizon": 2500}), ("bins", {"n_bins": 100})):
        large = partial(_episode, **larger)
        more, usual = side_by_side(large, _episode, 15)
        detail = f"{more * 1e3:.1f} against {usual * 1e3:.1f} ms"
        yield Measurement(f"10 × {what} / usual, time", detail, more / usual, 12, False)
        more, usual = _peak_bytes(large), _peak_bytes(_episode)
        detail = f"{more / 1e3:.0f} against {usual / 1e3:.0f} kB"
        yield Measurement(f"10 × {what} / usual, memory", detail, more / usual, 12, False)


def _python(code: str) -> str:
    return subprocess.check_output([sys.executable, "-c", code], text=True)


def start_up() -> Iterator[Measurement]:
    ours, theirs = side_by_side(
        partial(_python, "import gymnasium, gap_env; gymnasium.make('OnlineGAP-v0')"),
        partial(_python, "import gymnasium; gymnasium.make('CartPole-v1')"),
        15,
    )
    detail = f"{ours * 1e3:.0f} against {theirs * 1e3:.0f} ms"
    yield Measurement("import and make / CartPole, time", detail, ours / theirs, 1.5, False)


def megabytes(arguments: str = "") -> float:
    """The most memory of a new process that steps 1,024 envs."""
    code = f"""
import gymnasium, psutil
envs = gymnasium.make_vec({_OURS!r}, num_envs={_ENVS}, {arguments})
envs.reset(seed=0)
held = []
for _ in range(300):
    envs.step(envs.action_space.sample())
    held.append(psutil.Process().memory_info().rss)
print(max(held))
"""
    return int(_python(code)) / 1e6


def memory() -> Iterator[Measurement]:
    yield Measurement("1,024 envs, MB", "the whole process", megabytes(), 500, False)
