"""Loading pickles that version 0.1.0 made, such as those inside a Stable-Baselines3 archive."""

import sys
from functools import partial
from types import ModuleType
from typing import Any

from gap_env.arrivals.replay import Replay
from gap_env.envs.normalizers import Normalizers
from gap_env.envs.scenario import Scenario
from gap_env.envs.tenancy import Tenancy
from gap_env.families.packing import synthetic_instance


class _Dropped:
    """Stands for arrays of the old vector env, which a loaded env builds anew."""

    def __new__(cls, *arrays: Any) -> "_Dropped":
        return super().__new__(cls)


_MOVED: dict[str, dict[str, Any]] = {
    "gap_env.problem.generators": {"synthetic_instance": synthetic_instance},
    "gap_env.problem.replay": {"Replay": Replay},
    "gap_env.envs.kernel": dict.fromkeys(("Tables", "Ledgers", "Feeds"), _Dropped),
}


def keep_old_pickles_loading() -> None:
    """A pickle names a class by its module, so the names that have moved must still resolve."""
    for name, members in _MOVED.items():
        vars(sys.modules.setdefault(name, ModuleType(name))).update(members)


def current_env_state(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a single env, in today's form. An episode under way goes on."""
    if "_normalizers" in state:
        return state
    old = vars(state["_scenario"])
    arguments = {name: old[name] for name in ("horizon", "history", "resample")}
    generator = old.get("_generator")
    if old["resample"] != "instance":
        arguments["instance"] = old["base"]
    elif isinstance(generator, partial) and generator.func is synthetic_instance:
        arguments |= generator.keywords
    else:
        arguments["generator"] = generator
    if (replay := old["replay"]) is not None:
        origin, last = replay.log.times[[0, -1]].tolist()
        ends = (replay._earliest - origin, replay._latest + old["horizon"] - origin)
        span = tuple(min(end / (last - origin), 1.0) for end in ends)
        arguments |= {"replay": True, "replay_range": span}
    scenario = Scenario(
        **arguments, observe_graph=state.pop("_observe_graph"), normalize=state.pop("_normalize")
    )
    state |= {"_scenario": scenario, "_normalizers": Normalizers(scenario), "_placed": {}}
    if (ledger := state.get("_ledger")) is not None:
        vars(ledger).update(_held={}, held_counts=0 * state["_observer"]._online_counts)
        state["_observer"]._season, state["_tenancy"] = None, Tenancy(ledger)
        for amount in vars(ledger).pop("_earned"):
            state["_tenancy"].takings.add(amount)
    return state


def current_vector_state(state: dict[str, Any], vector_env: type) -> dict[str, Any]:
    """The attributes of a vector env, in today's form. An old one needs a reset."""
    if "_ended" in state:
        return state
    settings = {name: state[name] for name in ("num_envs", "autoreset_mode", "render_mode")}
    return vars(vector_env(**settings, **state["_model"].arguments)) | {"_rngs": state["_rngs"]}
