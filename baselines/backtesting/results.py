"""What a backtest found: each policy's money, its gain over greedy, and the answer in words.

A log is one long run, so the intervals come from the method of batch means. The scored time is cut
into equal *slices*, and those are joined into a few equal *blocks*. Blocks that are long against
the items' stays are nearly independent, and count as the sample. Where slow drift correlates them
all the same, ``drift`` widens the intervals.
"""

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from baselines.backtesting.drift import effective_blocks, spread_for_drift
from baselines.backtesting.plot import backtest_figure
from baselines.backtesting.run import PolicyRun, scored_limits
from baselines.policies.portfolio.words import PricePeriod, followed_in_words
from baselines.reporting.answers import verdict
from baselines.reporting.findings import amount
from baselines.reporting.intervals import Estimate, estimate
from gap_env import Arrivals, Graph
from gap_env.checks import Floats
from gap_env.errors import printable
from gap_env.problem.stays import mean_age_in_place, some_items_leave

if TYPE_CHECKING:
    from matplotlib.figure import Figure

N_SLICES = 120
"""The resolution of the plot. Every number of blocks must divide it."""

_BLOCK_COUNTS = (20, 15, 12, 10, 8, 6, 5)
"""The numbers of blocks to choose from. With fewer blocks, their spread is less well known."""

_STAYS_PER_BLOCK = 10
"""A block should last this many stays, since a decision shows in the rewards for about one stay.

With shorter blocks, neighbours would be correlated, and the intervals too narrow.
"""

_EFFECTIVE_SHARE_TO_WARN = 0.5
"""The answers speak of drift if the blocks are worth less than this share of independent ones."""

_TIE_TOLERANCE = 1e-12
"""Rewards that differ by less than this share are equal but for rounding."""

_LP_TOLERANCE = 1e-6
"""A bound on the gain that is below this is 0, but for the LP solver's rounding."""

_GAIN_NOT_WORTH_SEEKING = 0.02
"""Greedy is called good enough if no policy can gain more than this."""


class BacktestRow(NamedTuple):
    """One policy's line of the table. With several training seeds, it holds their mean.

    Attributes:
        accepted: the share of the items that it packed.
        utilisation: the mean share in use of the resource that is fullest.
        gain: what it earned beyond greedy, as a share of greedy's reward. It is None if greedy
            earned nothing.
        gain_low, gain_high: the gain's 95% interval.
    """

    policy: str
    reward: float
    accepted: float
    utilisation: float
    gain: float | None
    gain_low: float | None
    gain_high: float | None


@dataclass(frozen=True)
class Backtest:
    """The runs of a backtest, and all that is reported of them.

    Attributes:
        runs: by policy, a run for each of its training seeds.
        greedy: the run that the gains refer to, whether or not greedy is among the policies.
        borders: (slices + 1,), the times between the slices, from the log's first arrival.
        time_unit: that of the instance.
        price_period: what the prices in a portfolio's rule are told for.
        reward_bound: what no policy can exceed, or None if the log is too large to tell.
    """

    runs: dict[str, list[PolicyRun]]
    greedy: PolicyRun
    graph: Graph
    log: Arrivals
    borders: Floats
    time_unit: str | None
    price_period: PricePeriod
    reward_bound: float | None

    @property
    def gain_bound(self) -> float | None:
        """The gain over greedy that no policy can exceed, even with knowledge of the future."""
        greedy_reward = math.fsum(self.greedy.rewards)
        if self.reward_bound is None or greedy_reward == 0:
            return None
        return max(self.reward_bound / greedy_reward - 1, 0.0)

    @property
    def blocks(self) -> int:
        """The most blocks that are long enough, or else the fewest that are allowed."""
        affordable = self._affordable_blocks()
        counts = [count for count in _BLOCK_COUNTS if count <= affordable]
        return max(counts, default=min(_BLOCK_COUNTS))

    def _affordable_blocks(self) -> float:
        """How many blocks of the wanted length the scored time holds.

        The mean age of the items in place stands for the length of a stay. It equals the mean stay
        if stays are exponential, and is larger if a few are very long.
        """
        block_length = _STAYS_PER_BLOCK * mean_age_in_place(self.log)
        scored_time = float(self.borders[-1] - self.borders[0])
        return scored_time / block_length if block_length > 0 else math.inf

    def rows(self) -> list[BacktestRow]:
        rows = []
        for policy, runs in self.runs.items():
            gain = self.lead(policy)
            row = BacktestRow(
                policy=policy,
                reward=math.fsum(self._rewards(policy)),
                accepted=float(np.mean([run.accepted for run in runs])),
                utilisation=float(self._utilisation(policy).mean()),
                gain=gain.value,
                gain_low=gain.low,
                gain_high=gain.high,
            )
            rows.append(row)
        return rows

    def lead(self, policy: str, rival: str | None = None) -> Estimate:
        """What a policy earned beyond a rival, by default greedy, as a share of greedy's reward."""
        rival_rewards = self.greedy.rewards if rival is None else self._rewards(rival)
        differences = self._rewards(policy) - rival_rewards
        compared = [policy] if rival is None else [policy, rival]
        lowest_possible = -1.0 if rival is None else -math.inf  # Earning nothing is a gain of -1.
        leads = self._by_block(differences)
        totals = self._by_block(self.greedy.rewards)
        widened = estimate(
            spread_for_drift(leads, totals, self._arrivals_by_block()),
            totals,
            lowest_possible,
            most=math.inf,
            by_seed=[self._relative_reward_by_seed(name) for name in compared],
        )
        if widened.value is None:
            return widened
        return widened._replace(value=float(leads.sum() / totals.sum()))  # Without new rounding.

    def answers(self) -> list[str]:
        """Which policy earns most and whether that is beyond noise, and then what else to know."""
        sentences = [self._winner_in_words()]
        for policy, (run, *_) in self.runs.items():
            words = run.followed and followed_in_words(run.followed, self.graph, self.price_period)
            if words:
                sentences.append(f"{printable(policy)} {words}")
        if self.greedy.accepted == 1:
            sentences.append("Greedy had room for every item, so turning one away could only lose.")
        elif self.gain_bound is not None:
            sentences.append(_bound_in_words(self.gain_bound))
        if not some_items_leave(self.graph):
            sentences.append(
                "No item leaves, so the log is a single episode. Take the intervals as rough."
            )
        elif self._affordable_blocks() < min(_BLOCK_COUNTS):
            sentences.append("The log is short against its stays, so take the intervals as rough.")
        if any(map(self._gain_drifts, self.runs)):
            sentences.append(
                "The gains drift over the log, so its blocks are correlated. The intervals are "
                "widened for that, but another period may differ by more."
            )
        return sentences

    def _gain_drifts(self, policy: str) -> bool:
        leads = self._by_block(self._rewards(policy) - self.greedy.rewards)
        totals = self._by_block(self.greedy.rewards)
        n_effective = effective_blocks(leads, totals, self._arrivals_by_block())
        return n_effective < _EFFECTIVE_SHARE_TO_WARN * self.blocks

    def _winner_in_words(self) -> str:
        # Among equals greedy is named first, since no other policy has then gained anything.
        rows = sorted(self.rows(), key=lambda row: row.policy != "greedy")
        most = max(row.reward for row in rows)
        winners = [row for row in rows if _is_tie(row.reward, most)]
        losers = sorted((row for row in rows if row not in winners), key=lambda row: -row.reward)
        best = winners[0]

        *first_names, last_name = (printable(row.policy) for row in winners)
        if first_names:
            sentence = f"{', '.join(first_names)} and {last_name} tie: each earns {amount(most)}"
        else:
            sentence = f"{last_name} {'earns most:' if losers else 'earns'} {amount(most)}"
        equals_greedy = _is_tie(most, math.fsum(self.greedy.rewards))
        if best.policy != "greedy" and equals_greedy:
            sentence += ", the same as greedy"
        elif best.policy != "greedy" and best.gain is not None:
            direction = "more" if best.gain >= 0 else "less"
            sentence += f", {abs(best.gain):.1%} {direction} than greedy"

        leads = {row.policy: self.lead(best.policy, row.policy) for row in losers}
        beats_greedy = best.gain is not None and best.gain > 0 and not equals_greedy
        if beats_greedy and "greedy" not in self.runs:
            leads["greedy"] = self.lead(best.policy)
        if not leads:
            return f"{sentence}."
        judgement = verdict(leads)
        if first_names:
            judgement = re.sub(r"(^|\. )Its ", r"\1Their ", judgement)
            judgement = judgement.replace("whether its lead", "whether their lead")
        return f"{sentence}. {judgement}"

    def figure(self) -> "Figure":
        """Each policy's gain over greedy, and its utilisation, over time."""
        return backtest_figure(
            self.borders,
            self.time_unit,
            gains={policy: self._cumulative_gain(policy) for policy in self.runs},
            utilisations={policy: self._utilisation(policy) for policy in self.runs},
        )

    def _rewards(self, policy: str) -> Floats:
        """(slices,), the mean over the training seeds."""
        return np.mean([run.rewards for run in self.runs[policy]], axis=0)

    def _utilisation(self, policy: str) -> Floats:
        """(slices,), of the resource that is fullest on average."""
        by_resource = np.mean([run.utilisation for run in self.runs[policy]], axis=0)
        fullest = by_resource.mean(axis=0).argmax()
        return by_resource[:, fullest]

    def _cumulative_gain(self, policy: str) -> Floats:
        """(slices + 1,), the gain up to each border, as a share of greedy's whole reward."""
        greedy_so_far = self.greedy.rewards.cumsum()
        lead_so_far = self._rewards(policy).cumsum() - greedy_so_far
        return np.append(0, lead_so_far / (greedy_so_far[-1] or 1.0))

    def _relative_reward_by_seed(self, policy: str) -> Floats:
        """Each training seed's reward, as a share of greedy's."""
        greedy_reward = self.greedy.rewards.sum() or 1.0
        return np.array([run.rewards.sum() / greedy_reward for run in self.runs[policy]])

    def _arrivals_by_block(self) -> Floats:
        arrivals_before, _ = scored_limits(self.log, self.borders)
        return self._by_block(np.diff(arrivals_before).astype(np.float64))

    def _by_block(self, by_slice: Floats) -> Floats:
        return by_slice.reshape(self.blocks, -1).sum(axis=1)


def _is_tie(reward: float, other: float) -> bool:
    return math.isclose(reward, other, rel_tol=_TIE_TOLERANCE)


def bound_in_percent(gain_bound: float) -> float:
    """To a tenth of a percent. It is rounded up, so that it stays a bound."""
    return math.ceil(1000 * gain_bound) / 10


def _bound_in_words(gain_bound: float) -> str:
    if gain_bound <= _LP_TOLERANCE:
        return "No policy can earn more, even if it knows the future, so greedy is good enough."
    percent = bound_in_percent(gain_bound)
    sentence = f"No policy can gain more than {percent:,.1f}%, even if it knows the future"
    if gain_bound <= _GAIN_NOT_WORTH_SEEKING:
        return f"{sentence}, so greedy is good enough."
    return f"{sentence}."
