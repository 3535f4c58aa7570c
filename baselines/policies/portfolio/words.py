"""Whom the portfolio followed, in words from which an operator can apply the rule by hand."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from baselines.policies.portfolio.rules import FIRST_RULE, GREEDY, RESERVE, RULES, Threshold
from gap_env import Graph
from gap_env.checks import Ints
from gap_env.errors import printable

_SMALLEST_SHARE_NAMED = 0.01
"""A kind of candidate that led for a smaller share of the requests is left out."""

_SMALLEST_SHARE_EXPLAINED = 0.1
"""The commonest rule is spelled out if all rules together led for this share of the requests."""

_MOST_DIGITS = 12
"""A threshold is printed with fewer significant digits than this."""


class Followed(NamedTuple):
    """A portfolio's record.

    Attributes:
        requests: (candidates,), for how many each was the leader.
        thresholds: by candidate, a rule's thresholds when it last led.
    """

    requests: Ints
    thresholds: Mapping[int, list[Threshold]]

    def since(self, earlier: "Followed") -> "Followed":
        return self._replace(requests=self.requests - earlier.requests)


class PricePeriod(NamedTuple):
    """The length of time that prices are told for, with its name."""

    name: str = "unit of time"
    length: float = 1.0


def followed_in_words(followed: Followed, graph: Graph, period: PricePeriod) -> str | None:
    """Sentences that go on from the policy's name, or None if there was no request."""
    if not followed.requests.any():
        return None
    shares = followed.requests / followed.requests.sum()
    rule_shares = shares[FIRST_RULE:RESERVE]
    by_kind = {
        "greedy": shares[GREEDY],
        "reserve": shares[RESERVE],
        "simple rules": rule_shares.sum(),
    }
    first, *others = sorted(by_kind, key=lambda kind: -by_kind[kind])
    text = f"mostly followed {first} ({by_kind[first]:.0%} of the requests)"
    others = [kind for kind in others if by_kind[kind] >= _SMALLEST_SHARE_NAMED]
    if others:
        text += ", and otherwise "
        text += " and ".join(f"{kind} ({by_kind[kind]:.0%})" for kind in others)
    if rule_shares.sum() < _SMALLEST_SHARE_EXPLAINED:
        return f"{text}."

    commonest = int(rule_shares.argmax())
    thresholds = followed.thresholds[FIRST_RULE + commonest]
    rule = _rule_in_words(RULES[commonest].by, thresholds, graph, period)
    return f"{text}. Its commonest rule ({rule_shares[commonest]:.0%}) was this: {rule}"


def _rule_in_words(by: str, thresholds: list[Threshold], graph: Graph, period: PricePeriod) -> str:
    """With one resource, amounts are in its own unit. With several, they are percentages."""
    if graph.dim == 1:
        (name,) = graph.resource_names or ["capacity"]
        whole = float(graph.capacities.sum())
        size = f"its demand for {printable(name)}"
        unit = "unit" if name == "units" else f"unit of {printable(name)}"
        use = "use"
    else:
        whole = 100.0
        size = "its largest share of a resource, in percent,"
        unit = "1% of the resource that it takes most of"
        use = "use of a resource"

    cases = []
    for threshold in thresholds:
        if by == "size":
            case = f"if {size} is below {_number_between(threshold, whole)}"
        else:
            case = f"if it pays less than {_number_between(threshold, period.length / whole)}"
        if threshold.limit > 0:
            case += f" and would bring the {use} above {threshold.limit:.0%}"
        cases.append(case)
    rule = f"reject a request {', or '.join(cases)}. Place all others as greedy does."
    if by == "size":
        return rule
    length = f"{period.name} of its mean stay" if graph.billing == "item" else period.name
    return f"{rule} What a request pays counts per {length}, and per {unit}."


def _number_between(threshold: Threshold, factor: float) -> str:
    """A number with few digits that parts the types as a threshold does, in another unit."""
    below = threshold.below * factor
    above = threshold.above * factor
    rounded = above
    for digits in range(1, _MOST_DIGITS):
        rounded = float(f"{(below + above) / 2:.{digits}g}")
        if below < rounded < above and not np.isclose(rounded, [below, above], 1e-10, 0).any():
            break
    return np.format_float_positional(rounded, trim="-")
