"""The closing sentences: which policy earns most, and whether the data can tell."""

from collections.abc import Mapping
from itertools import groupby

from baselines.benchmark.plan import Setting
from baselines.reporting.findings import Findings, amount
from baselines.reporting.intervals import Estimate
from baselines.reporting.statistics import Overall, Summary
from gap_env.errors import printable

_NO_SPREAD = 1e-9


def answers(found: Findings) -> list[str]:
    """A sentence or two per setting, or on a suite as a whole."""
    if found.worst:
        return _on_the_worst_case(found)
    if ranked := [one for one in found.overall if not one.oracle]:
        return [_on_a_suite(found, ranked)]
    groups = found.by_setting()
    return [
        (f"{found.title(setting)}: " if len(groups) > 1 else "") + answer
        for setting, group in groups
        if (answer := _on_a_setting(found, setting, group))
    ]


def verdict(leads: Mapping[str, Estimate]) -> str:
    """On the winner's paired lead over each rival. It must pass every test to be called the best.

    A lead that never varies shows nothing of the noise: the event that turns it round, such as a
    rare prize, may just not have come.
    """

    def unknown(lead: Estimate) -> bool:
        return lead.stderr is None or lead.stderr < _NO_SPREAD * abs(lead.value or 0.0)

    untold = [rival for rival, lead in leads.items() if unknown(lead)]
    tied = [
        rival for rival, lead in leads.items() if rival not in untold and not (lead.low or 0) > 0
    ]
    if not untold and not tied:
        rivals = _listed(list(leads)) if len(leads) == 1 else "every rival"
        return f"Its lead over {rivals} is beyond noise."
    sentences = [f"Its lead over {_listed(tied)} is within noise."] if tied else []
    if untold:
        sentences.append(
            f"There is too little data to tell whether its lead over {_listed(untold)} is noise."
        )
    if "greedy" in leads and "greedy" not in tied + untold:
        sentences.append("Its gain over greedy is more than noise.")
    return " ".join(sentences)


def _listed(names: list[str]) -> str:
    *others, last = map(printable, names)
    return f"{', '.join(others)} and {last}" if others else last


def _on_a_setting(found: Findings, setting: Setting, group: list[Summary]) -> str:
    ranked = sorted((one for one in group if not one.oracle), key=lambda one: -one.reward)
    if not ranked or ranked[0].ratio is None:
        return ""
    long_stays = setting in found.long_stays
    if setting in found.plentiful and not long_stays:
        return (
            "Capacity never binds: there is room for every item, so accepting all of them "
            f"earns the most, {amount(ranked[0].optimum)} per episode. To tell policies apart, "
            "use a longer horizon or fewer bins."
        )
    if setting in found.plentiful:
        return "These windows are too short for the bins to fill. Use gap-bench backtest."
    best, greedy = ranked[0], {one.policy: one.reward for one in ranked}.get("greedy")
    verb = "earns most:" if len(ranked) > 1 else "earns"
    answer = f"{printable(best.policy)} {verb} {amount(best.reward)} per episode"
    if greedy is not None and best.policy != "greedy":
        share = f" ({best.reward / greedy - 1:.1%})" if greedy else ""
        answer += f", {amount(best.reward - greedy)}{share} more than greedy"
    if len(ranked) == 1:
        return answer + "."
    leads = {one.policy: found.lead(setting, best.policy, one.policy) for one in ranked[1:]}
    return f"{answer}. {verdict(leads)}"


def _on_a_suite(found: Findings, ranked: list[Overall]) -> str:
    best = ranked[0]
    answer = f"{printable(best.policy)} earns most: {best.ratio:.3f} of the optimum overall"
    if "greedy" in found.scores and best.policy != "greedy":
        answer += f", {best.ratio / found.scores['greedy'].by_unit.mean() - 1:.1%} more than greedy"
    if len(ranked) == 1:
        return answer.replace("earns most:", "earns") + "."
    leads = {one.policy: found.overall_lead(best.policy, one.policy) for one in ranked[1:]}
    return f"{answer}. {verdict(leads)}"


def _on_the_worst_case(found: Findings) -> list[str]:
    sentences = []
    for (history, instances), group in groupby(
        found.worst, lambda one: (one.history, one.instances)
    ):
        if not (ranked := [one for one in group if not one.oracle]):
            continue
        best, where = ranked[0], "all instances" if instances == "all" else "matching"
        has = "has the best worst case" if len(ranked) > 1 else "has a worst case of"
        sentence = (
            f"At h = {history:g} on {where}, {printable(best.policy)} {has}"
            f"{':' * (len(ranked) > 1)} {best.ratio:.3f}, on {best.instance}."
        )
        low = best.ci_low or 0
        if tied := [one.policy for one in ranked[1:] if one.ci_high is None or one.ci_high >= low]:
            sentence += f" Its interval overlaps that of {_listed(tied)}."
        sentences.append(sentence)
    return sentences
