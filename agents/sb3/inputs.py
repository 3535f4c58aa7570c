"""What a Stable-Baselines3 model was shown in training: which observations, and how normalized."""

import pickle
import warnings
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from baselines import UnsupportedInstanceError
from gap_env import Graph, InputError
from gap_env.io.files import existing
from gap_env.simulation.observation import Observation, Observed, observation_space

_BOUNDED_BY_THE_GRAPH = (
    "item_reward",
    "item_demand",
    "remaining",
    "rewards",
    "demands",
    "capacities",
)
_WRAPPED = "For a model that trained under other wrappers, use baselines.as_policy(act, wrapper)."


class View(NamedTuple):
    """The observations that a model takes, and whether it takes them as one flat vector."""

    space: spaces.Dict
    flat: bool

    def of(self, observation: Observation) -> Any:
        if missing := self.space.keys() - observation.keys():
            raise InputError(
                f"The model takes {min(missing)}, which this env does not show. Add "
                "observe_season=True (--observe-season)."
            )
        seen = {key: observation[key] for key in self.space}
        return spaces.flatten(self.space, seen) if self.flat else seen


def view_of_any_graph(model: Any, graph: Graph) -> View:
    """For a ``GraphPolicy``: the optional parts that it trained with, and any mean stays."""
    shown = model.observation_space.spaces
    context = "horizon" in shown or graph.durations is not None
    return View(observation_space(graph, Observed(True, "history_ahead" in shown, context)), False)


def view_for(model: Any, path: Path, graph: Graph) -> View:
    """The view that gives the model's space on this graph, or an error that says why none does."""
    theirs = model.observation_space
    mismatch = f"The spaces of {path} do not match {graph}:"
    mend = "Run it with the bins, types and --dim of its training."
    if (actions := getattr(model.action_space, "n", 0)) != graph.n_bins + 1:
        raise UnsupportedInstanceError(
            f"{mismatch} it has {actions} actions, and here are {graph.n_bins + 1}. {mend} "
            f"{_WRAPPED}"
        )
    if isinstance(theirs, spaces.Dict):
        whole = observation_space(graph, Observed(True, True, True))
        for key, part in theirs.items():
            if key not in whole.spaces or _shape(part) != _shape(whole[key]):
                here = _shape(whole[key]) if key in whole.spaces else "none"
                raise UnsupportedInstanceError(
                    f"{mismatch} {key} has shape {_shape(part)} in the model and {here} here. "
                    f"{mend} {_WRAPPED}"
                )
        view = View(spaces.Dict([(key, whole[key]) for key in theirs]), flat=False)
        _compare_bounds(path, view.space, [spaces.flatten_space(part) for part in theirs.values()])
        return view
    candidates = [
        space for space in _flattenable(graph) if theirs.shape == (spaces.flatdim(space),)
    ]
    for space in candidates:
        ends = np.cumsum([spaces.flatdim(part) for part in space.values()])[:-1]
        bounds = zip(np.split(theirs.low, ends), np.split(theirs.high, ends), strict=True)
        try:
            _compare_bounds(path, space, [spaces.Box(*pair, dtype=theirs.dtype) for pair in bounds])
        except UnsupportedInstanceError:
            if space is candidates[-1]:
                raise
        else:
            return View(space, flat=True)
    raise UnsupportedInstanceError(
        f"{mismatch} it takes an array of shape {theirs.shape}, which is not the whole observation "
        f"flattened. {mend} An archive does not say which keys were kept before flattening. "
        f"{_WRAPPED}"
    )


def _flattenable(graph: Graph) -> list[spaces.Dict]:
    return [
        observation_space(graph, Observed(*shown)) for shown in product((False, True), repeat=3)
    ]


def _shape(space: Any) -> Any:
    return f"Discrete({space.n})" if isinstance(space, spaces.Discrete) else space.shape


def _compare_bounds(path: Path, ours: spaces.Dict, theirs: list[Any]) -> None:
    """Other bounds betray a wrapper that changed the numbers, or a graph of another scale."""
    larger = []
    for (key, part), box in zip(ours.items(), theirs, strict=True):
        own: Any = spaces.flatten_space(part)
        same = np.allclose(box.high, own.high) or key in _BOUNDED_BY_THE_GRAPH
        if box.low.any() or not same or not np.isfinite(box.high).all():
            raise UnsupportedInstanceError(
                f"{path} trained on {key} between {box.low.min():g} and {box.high.max():g}, but "
                f"the env's bounds are 0 and {own.high.max():g}, so a wrapper changed it. "
                f"{_WRAPPED}"
            )
        if own.high.max() > box.high.max() * (1 + 1e-6):
            larger.append(f"{key} up to {box.high.max():g}, which reaches {own.high.max():g} here")
    if larger:
        warnings.warn(
            f"The bounds of the model's space differ: {path} trained on {larger[0]}. It has never "
            "seen such numbers, so its score may not be that of its training.",
            stacklevel=1,
        )


def _trained_normalized(model: Any) -> bool:
    if model._last_original_obs is None:
        return False
    if not hasattr(model, "replay_buffer"):
        return True
    # Off-policy models keep an original in any case. Ours are never negative, unless normalized.
    last = model._last_obs
    return any(np.min(part) < 0 for part in (last.values() if isinstance(last, dict) else [last]))


def statistics_for(model: Any, path: Path, given: Any) -> bytes | None:
    """The pickled ``VecNormalize`` that the model's observations go through, if they do."""
    from stable_baselines3.common.vec_env import VecNormalize

    if given is None and _trained_normalized(model):
        raise InputError(
            f"{path} trained under VecNormalize, and plays badly without its statistics. Save them "
            "with env.save('statistics.pkl'), and give vecnormalize=statistics.pkl. If only "
            "rewards were normalized, give vecnormalize=false."
        )
    if given is None or given is False:
        return None
    content = pickle.dumps(given) if isinstance(given, VecNormalize) else None
    source = "vecnormalize" if content else existing(given)
    try:
        content = content or Path(source).read_bytes()
        statistics = pickle.loads(content)
        if not isinstance(statistics, VecNormalize):
            raise TypeError(f"it holds a {type(statistics).__name__}")
    except Exception as error:
        raise InputError(
            f"Cannot load {source} as statistics: {error!r}. Give what VecNormalize.save wrote."
        ) from error
    if statistics.observation_space != model.observation_space:
        raise InputError(
            f"{source} is for other observations than {path}. Give the statistics of that model's "
            "own training."
        )
    return content
