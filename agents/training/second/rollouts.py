"""Playing lessons, in processes that need no PyTorch."""

from typing import Any, NamedTuple

import numpy as np

from agents.features.adviser import Adviser
from agents.features.advising import forward
from agents.features.rows import ADVICE, BASIC, FULL_ROW
from agents.training.second.curriculum import COURSES, Lesson, training_seed
from agents.weights import Array, Weights
from gap_env import OnlineGAPEnv
from gap_env.toolkit import Floats, Ints, Scenario

TWINS = 4
"""This many play each lesson. Which items came moves a return far more than a decision does, and
twins share that luck, so the others' mean is the baseline and no critic is needed."""

_CERTAIN = 0.998
"""A decision this likely has next to no gradient, and is not kept."""

_COURSE_OF_LESSON = [course for course, share in COURSES.items() for _ in range(share)]


class Decisions(NamedTuple):
    """Some decisions, with the rows of their choices end to end."""

    features: Array
    sizes: Ints  # the rows of each decision
    actions: Ints  # a row of the decision, or its size to reject
    advantages: Floats  # the episode's return over its twins', as a share of theirs
    steps: int  # played, with those that were not kept
    course: int


def teacher_logits(features: Array) -> Array:
    """What the best written rule for this kind of problem makes of each row."""
    row = features.view(FULL_ROW)[:, 0]
    first = 12 * np.arctanh(row["first_agent"].clip(-0.95, 0.95))
    planned = 14 * row["margin_plan"] + 14 * row["lag_plan"] + 10 * row["waste_lag"]
    fluid = 8 * row["margin_lp"] + 8 * row["lag_lp"] + 6 * (row["lp_accepted"] - 0.5)
    fluid += 2 * row["lp_lag"] + 10 * row["waste_lag"]
    facts = row[0]
    if not facts["planned"]:
        return first
    if facts["items_leave"] or facts["seasonal"] or facts["resources_used"] < 0.45:
        return planned
    return (planned + fluid) / 2 if facts["many_types"] > 0.64 else (planned + fluid + first) / 3


def _lesson(scenario: Scenario | None, number: int, rng: np.random.Generator) -> tuple[Lesson, int]:
    if scenario is not None:
        instance, episode, _ = scenario.deal(training_seed(rng))
        return Lesson(scenario.as_dealt(instance), episode), 0
    course = _COURSE_OF_LESSON[number % len(_COURSE_OF_LESSON)]
    return course(rng), list(COURSES).index(course)


def play(
    weights: Weights | None, scenario: Scenario | None, seed: int, numbers: range
) -> list[Decisions]:
    """The numbered lessons of a run, played by twins, or without weights once by the teacher."""
    played = []
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        lesson, course = _lesson(scenario, number, rng)
        unobserved: dict[str, Any] = {"observe_graph": False, "observe_season": False}
        env = OnlineGAPEnv(**lesson.scenario.arguments() | unobserved)
        twins = [_episode(env, lesson, weights, rng) for _ in range(TWINS if weights else 1)]
        returns = np.array([reward for reward, _ in twins])
        gains = (returns / returns.mean() - 1) if returns.any() else returns
        kept = [one for _, decisions in twins for one in decisions]
        played.append(
            Decisions(
                np.vstack([_NO_ROWS, *(features for features, _ in kept)]),
                np.array([len(features) for features, _ in kept], np.int64),
                np.array([action for _, action in kept], np.int64),
                gains.repeat([len(decisions) for _, decisions in twins]),
                max(len(lesson.episode.online), 1) * len(twins),
                course,
            )
        )
    return played


_NO_ROWS = np.empty((0, len(BASIC + ADVICE)), np.float32)


def _episode(
    env: OnlineGAPEnv, lesson: Lesson, weights: Weights | None, rng: np.random.Generator
) -> tuple[float, list[tuple[Array, int]]]:
    observation: Any = env.reset(seed=0, options={"episode": lesson.episode})[0]
    adviser, decisions, over = Adviser(env.context, training=True), [], False
    while not over:
        features, bins = adviser.describe(observation)
        action = env.instance.n_bins
        if len(bins):
            logits = forward(features, weights.layers) if weights else teacher_logits(features)
            adviser.note(best := logits.max().item())
            top = max(best, 0.0)
            odds = np.exp(logits - top).cumsum()
            total = odds.item(-1) + np.exp(-top)
            choice = int(odds.searchsorted(rng.random() * total))
            chosen = logits.item(choice) if choice < len(bins) else 0.0
            if weights is None or np.exp(chosen - top) < _CERTAIN * total:
                decisions.append((features, choice))
            action = bins.item(choice) if choice < len(bins) else action
        observation, _, over, _, _ = env.step(action)
    return env.total_reward, decisions
