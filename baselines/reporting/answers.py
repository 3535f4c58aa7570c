"""The closing sentences of a run: which policy earns most, and whether the data can tell.

An oracle is only a reference, so it is never named as a winner or as a rival.
"""

from collections.abc import Mapping

from baselines.benchmark.plan import Setting
from baselines.reporting import formatting
from baselines.reporting.findings import Findings, amount
from baselines.reporting.intervals import Estimate
from baselines.reporting.overall import OverallScore
from baselines.reporting.statistics import Summary
from baselines.reporting.worst import LowestRatio
from gap_env.errors import printable

_NEGLIGIBLE_RELATIVE_STDERR = 1e-9
"""A standard error below this share of the lead is rounding error: the lead never varied."""


def answers(findings: Findings) -> list[str]:
    """One answer for each worst-case ranking, for a suite as a whole, or else for each setting."""
    if findings.worst:
        return _worst_case_answers(findings)
    ranking = [score for score in findings.overall if not score.oracle]
    if ranking:
        return [_suite_answer(findings, ranking)]
    return _setting_answers(findings)


def verdict(leads: Mapping[str, Estimate]) -> str:
    """Say whether the winner's leads are statistically significant.

    A lead is significant if its confidence interval lies above 0. The winner is called the best
    only if every lead is. That is an intersection-union test, which needs no correction for the
    number of rivals.

    Args:
        leads: the winner's paired lead over each rival, by the rival's name.
    """
    significant = []
    within_noise = []
    untestable = []
    for rival, lead in leads.items():
        if not _is_testable(lead):
            untestable.append(rival)
        elif lead.low is not None and lead.low > 0:
            significant.append(rival)
        else:
            within_noise.append(rival)

    if len(significant) == len(leads):
        rivals = _join_names(significant) if len(leads) == 1 else "every rival"
        return f"Its lead over {rivals} is beyond noise."

    sentences = []
    if within_noise:
        sentences.append(f"Its lead over {_join_names(within_noise)} is within noise.")
    if untestable:
        rivals = _join_names(untestable)
        sentences.append(
            f"There is too little data to tell whether its lead over {rivals} is noise."
        )
    if "greedy" in significant:
        sentences.append("Its gain over greedy is more than noise.")
    return " ".join(sentences)


def _is_testable(lead: Estimate) -> bool:
    """Whether the data shows how noisy a lead is.

    A lead that is the same in every unit does not: the event that would reverse it, such as a rare
    prize, may just not have come.
    """
    if lead.stderr is None:
        return False
    never_varied = lead.stderr < _NEGLIGIBLE_RELATIVE_STDERR * abs(lead.value or 0.0)
    return not never_varied


def _join_names(names: list[str]) -> str:
    """Names as in a sentence: "a", "a and b", or "a, b and c"."""
    *others, last = map(printable, names)
    return f"{', '.join(others)} and {last}" if others else last


def _setting_answers(findings: Findings) -> list[str]:
    settings = findings.by_setting()
    sentences = []
    for setting, summaries in settings:
        answer = _setting_answer(findings, setting, summaries)
        if answer is None:
            continue
        if len(settings) > 1:
            answer = f"{findings.title(setting)}: {answer}"
        sentences.append(answer)
    return sentences


def _setting_answer(findings: Findings, setting: Setting, summaries: list[Summary]) -> str | None:
    """Name the policy with the highest ratio. None if there is nothing to compare."""
    competitors = [summary for summary in summaries if not summary.oracle]
    if not competitors:
        return None
    best, *rivals = sorted(competitors, key=lambda summary: -(summary.ratio or 0.0))
    if best.ratio is None:
        return None
    # Policies may have played different episodes. Then the paired lead on the shared ones decides.
    for rival in rivals:
        if (findings.lead(setting, rival.policy, best.policy).value or 0.0) > 0:
            best = rival
    rivals = sorted((one for one in competitors if one is not best), key=lambda one: -one.reward)

    if setting in findings.capacity_never_binds:
        if setting in findings.long_stays:
            return (
                "These windows of the log are too short for the bins to fill. To play the whole "
                "log in one run, use gap-bench backtest."
            )
        return (
            "Capacity never binds: there is room for every item, so accepting all of them "
            f"earns the most, {amount(best.optimum)} per episode. To tell policies apart, "
            "use a longer horizon or fewer bins."
        )

    winner = printable(best.policy)
    if not rivals:
        return f"{winner} earns {amount(best.reward)} per episode."

    leads = {rival.policy: findings.lead(setting, best.policy, rival.policy) for rival in rivals}
    # A rival earns more at a lower ratio if it does better on the graphs that pay most, or if it
    # played richer episodes.
    if rivals[0].reward > best.reward:
        return (
            f"{winner} earns the highest share of the optimum on the same episodes, though "
            f"{printable(rivals[0].policy)} has the highest mean reward. {verdict(leads)}"
        )

    answer = f"{winner} earns most: {amount(best.reward)} per episode"
    greedy = next((rival for rival in rivals if rival.policy == "greedy"), None)
    if greedy is not None:
        gain = amount(best.reward - greedy.reward)
        if greedy.reward != 0:
            gain += f" ({best.reward / greedy.reward - 1:.1%})"
        answer += f", {gain} more than greedy"
    return f"{answer}. {verdict(leads)}"


def _suite_answer(findings: Findings, ranking: list[OverallScore]) -> str:
    """Name the policy with the highest overall score."""
    best, *rivals = ranking
    earns = "earns most:" if rivals else "earns"
    answer = f"{printable(best.policy)} {earns} {best.ratio:.3f} of the optimum overall"
    if "greedy" in findings.scores and best.policy != "greedy":
        greedy_ratio = findings.scores["greedy"].by_unit.mean()
        answer += f", {best.ratio / greedy_ratio - 1:.1%} more than greedy"
    if not rivals:
        return f"{answer}."
    leads = {rival.policy: findings.overall_lead(best.policy, rival.policy) for rival in rivals}
    return f"{answer}. {verdict(leads)}"


def _worst_case_answers(findings: Findings) -> list[str]:
    sentences = []
    for ranking in findings.worst_case_rankings():
        competitors = [lowest for lowest in ranking if not lowest.oracle]
        if competitors:
            sentences.append(_worst_case_answer(competitors))
    return sentences


def _worst_case_answer(ranking: list[LowestRatio]) -> str:
    """Name the policy whose lowest ratio is highest, and the rivals with overlapping intervals.

    Two policies may do worst on different instances, so there is no paired test here.
    """
    best, *rivals = ranking
    instances = "all instances" if best.instances == "all" else "matching instances"
    has = "has the best worst case:" if rivals else "has a worst case of"
    answer = (
        f"At h = {best.history:g} on {instances}, {printable(best.policy)} {has} "
        f"{formatting.ratio(best.ratio, unproven=best.unproven)}, on {best.instance}."
    )
    best_low = best.ci_low or 0.0
    overlapping = [
        rival.policy for rival in rivals if rival.ci_high is None or rival.ci_high >= best_low
    ]
    if overlapping:
        answer += f" Its interval overlaps that of {_join_names(overlapping)}."
    return answer
