"""``OnlineGAP-v0``, and every other family under its own id."""

import operator
from typing import Any

import gymnasium
import numpy as np

from gap_env import checks
from gap_env.checks import Bools, Ints
from gap_env.envs import rendering
from gap_env.envs.ledger import Ledger
from gap_env.envs.normalizers import Normalizer, Normalizers
from gap_env.envs.observation import Context, Observation, Observer, observation_space
from gap_env.envs.scenario import Scenario, show_arguments
from gap_env.envs.tenancy import Tenancy
from gap_env.errors import InputError, NoEpisodeError, quoted
from gap_env.families import DEFAULT_ID, FAMILIES
from gap_env.problem.arrivals import Episode
from gap_env.problem.instance import Instance
from gap_env.problem.stays import as_known
from gap_env.problem.streams import episode_key


class OnlineGAPEnv(gymnasium.Env[Observation, Any]):
    """Items of V types arrive one by one. Pack each into one of U bins, or reject it.

    ## Actions

    `Discrete(U + 1)`: a bin, or U to reject. A bin with no edge or no room counts as a rejection
    and sets `info["invalid"]`. An action outside the space raises.

    ## Observations

    | key                               | content                                             |
    | --------------------------------- | --------------------------------------------------- |
    | `item_type`                       | `Discrete(V)`                                       |
    | `item_reward`, `item_demand`      | the arrival's U rewards and U × D demands           |
    | `remaining`                       | U × D free capacity                                 |
    | `time`                            | t / T                                               |
    | `history_counts`, `online_counts` | arrivals per type before 0, and since, this one too |
    | `rate_estimate`                   | all counts / observed time                          |
    | `action_mask`                     | `MultiBinary(U + 1)`                                |
    | `rewards`, `demands`              | the U × V and U × V × D tables, if `observe_graph`  |
    | `history_ahead`                   | the history's arrivals in the rest of the season    |
    | `held_counts`                     | items in place per type, if items leave             |

    ## Rewards

    The reward of the edge that was used, or 0. With billing by time, it is what all items in
    place earn until the next arrival, or after the last until the horizon.

    ## Episode end

    The last arrival ends the episode with `terminated`; it is never truncated. An episode without
    arrivals has one step, in which only rejection is allowed.

    ## Arguments

    | argument                               | meaning                                           |
    | -------------------------------------- | ------------------------------------------------- |
    | `horizon`, `history`                   | T, and the history's length as a share of T       |
    | `n_bins`, `n_types`, `dim`, `capacity` | the sizes of the family's graphs                  |
    | `instance_seed`                        | the generator's seed, while the graph is fixed    |
    | `instance`                             | an `Instance` or a path, instead of the generator |
    | `generator`                            | a function from a seed to an `Instance`           |
    | `resample`                             | new "arrivals", "rates" or "instance" on a reset  |
    | `replay`, `replay_range`               | play windows of the log, within these shares      |
    | `observe_graph`                        | default: true only if `resample="instance"`       |
    | `observe_season`                       | default: true only if the instance has a profile  |
    | `normalize`                            | divide rewards by "optimal", "lp" or "greedy"     |
    | `render_mode`                          | "ansi", "rgb_array" or "human"                    |

    `resample` defaults to "rates", to "arrivals" with `instance`, and to "instance" with
    `generator`. The defaults shown are those of `OnlineGAP-v0`. An instance may have its own
    horizon, and each other env id, which sets `family`, has its own sizes, horizon and history.
    """

    metadata = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    def __init__(self, *, render_mode: str | None = None, **arguments: Any) -> None:
        checks.choice("render_mode", render_mode, (None, *self.metadata["render_modes"]))
        self._scenario = scenario = Scenario(**arguments)
        self.render_mode = render_mode
        self._instance = scenario.base
        self._reject = self._instance.n_bins
        self.action_space = gymnasium.spaces.Discrete(self._reject + 1)
        self.observation_space = observation_space(
            self._instance.graph,
            bool(scenario.observe_graph),
            bool(scenario.observe_season),
            scenario.open_ended,
        )
        self._normalizers = Normalizers(scenario)
        self._episode: Episode | None = None
        self._over = True
        self._screen = rendering.Screen()

    def __setstate__(self, state: dict[str, Any]) -> None:
        from gap_env.released import current_env_state

        vars(self).update(current_env_state(state))

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that build an env that poses the same problems, with defaults filled in."""
        return self._scenario.arguments()

    @property
    def placement(self) -> Ints:
        """Each online item's bin, or U for one that was rejected or has not been decided yet."""
        bins = np.full(len(self.episode.online), self._reject)
        bins[list(self._placed)] = list(self._placed.values())
        return bins

    @property
    def total_reward(self) -> float:
        """What the current episode has earned so far, summed exactly and never normalized."""
        return 0.0 if self._episode is None else self._tenancy.reward

    @property
    def instance(self) -> Instance:
        """The current episode's instance, true rates included. For evaluation, not for policies."""
        return self._instance

    @property
    def episode(self) -> Episode:
        """The current episode, future arrivals included. For evaluation, not for policies."""
        if self._episode is None:
            raise NoEpisodeError("There is no episode yet. Call reset() first.")
        return self._episode

    @property
    def context(self) -> Context:
        """What a policy may know of the current episode."""
        return context_of(self._scenario, self._instance, self.episode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode: a new one, or the one in ``options={"episode": episode}``."""
        given = self._scenario.given_episode(options)
        super().reset(seed=None if seed is None else checks.whole("seed", seed))
        scenario = self._scenario
        self._instance, self._episode, _ = scenario.draw(episode_key(self.np_random), given)
        graph, self._online = self._instance.graph, self._episode.online
        self._normalizer: Normalizer | None = (
            self._normalizers.of(graph, self._online) if scenario.normalize else None
        )
        self._ledger = Ledger(graph)
        self._tenancy = Tenancy(self._ledger)
        self._observer = Observer(
            self.context, self._ledger, bool(scenario.observe_graph), bool(scenario.observe_season)
        )
        self._length = len(self._online)
        self._placed: dict[int, int] = {}
        self._index = -1
        self._over = False
        self._decision: tuple[int, int] | None = None
        return self._advance()[0], self._info(invalid=False)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Decide on the current arrival, and move to the next."""
        if self._over:
            raise NoEpisodeError("The episode has ended, or has not begun. Call reset() first.")
        try:
            bin_ = operator.index(action)
        except TypeError:
            bin_ = -1
        if not 0 <= bin_ <= self._reject or type(action) is bool:
            raise InputError(
                f"The action {quoted(action)} is outside the action space. Give a whole number: "
                f"a bin from 0 to {self._reject - 1}, or {self._reject} to reject."
            )
        packed, reward = False, 0.0
        if self._item >= 0:
            if bin_ != self._reject and self._ledger.masks.item(self._item, bin_):
                stays = self._online.durations
                stay = None if stays is None else stays.item(self._index)
                packed, reward = True, self._tenancy.admit(bin_, self._item, stay)
                self._placed[self._index] = bin_
            self._decision = (self._item, bin_ if packed else self._reject)
        observation, accrued = self._advance()
        reward += accrued
        self._over = self._item < 0
        if self._normalizer is not None:
            reward = reward / self._normalizer.value if self._normalizer.value else 0.0
        return (
            observation,
            reward,
            self._over,
            False,
            self._info(bin_ != self._reject and not packed),
        )

    def _info(self, invalid: bool) -> dict[str, Any]:
        if self._normalizer is None:
            return {"invalid": invalid}
        value, proven = self._normalizer
        return {"invalid": invalid, "normalizer": value, "proven": proven}

    def _advance(self) -> tuple[Observation, float]:
        """Move to the next arrival. Return its observation, and the rent earned on the way."""
        self._index = index = self._index + 1
        more, online = index < self._length, self._online
        time = online.times.item(index) if more else self._scenario.horizon
        accrued = 0.0 if online.durations is None else self._tenancy.advance(time)
        if more:
            self._item = online.types.item(index)
            self._observer.count(self._item)
            observation = self._observer.observe(self._item, time)
        else:
            self._item = -1
            observation = self._observer.observe_end()
        if self.render_mode == "human":
            self.render()
        return observation, accrued

    def action_masks(self) -> Bools:
        """(U + 1,): the actions allowed now, as MaskablePPO asks for them."""
        if self._over or self._item < 0:
            return np.arange(self._reject + 1) == self._reject
        return self._ledger.masks[self._item].astype(np.bool_)

    def render(self) -> Any:
        """The current state as text or an image, or on the screen, by ``render_mode``."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs a render_mode. Pass one to gym.make.")
            return None
        times, horizon = self.episode.online.times, self._scenario.horizon
        scene = rendering.Scene(
            graph=self._instance.graph,
            used=self._ledger.used,
            time=times.item(self._index) if self._item >= 0 else horizon,
            horizon=horizon,
            item_type=self._item if self._item >= 0 else None,
            decision=self._decision,
            reward=self.total_reward,
            held=None if self._instance.durations is None else int(self._ledger.held_counts.sum()),
        )
        return rendering.render(scene, self.render_mode, self._screen, self.metadata["render_fps"])

    def close(self) -> None:
        """Close the window, if one was opened."""
        self._screen.close()


_PAPER = FAMILIES[DEFAULT_ID]
show_arguments(
    OnlineGAPEnv.__init__,
    {
        "horizon": _PAPER.horizon,
        "history": _PAPER.history,
        **(_PAPER.generator.__kwdefaults__ or {}),
    },
)


def context_of(scenario: Scenario, instance: Instance, episode: Episode) -> Context:
    """What a policy may know of an episode."""
    return Context(instance.graph, scenario.horizon, scenario.history, as_known(episode.history))
