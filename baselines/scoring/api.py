"""``score``: play all that a score card needs."""

import math
import os
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

from baselines.benchmark import runner, suites
from baselines.benchmark.plan import NothingToPlayError, Plan
from baselines.benchmark.recorded_call import recorded_call
from baselines.benchmark.specs import Policies, PolicySpec, policy_specs
from baselines.benchmark.store import Store, open_store
from baselines.benchmark.workers import Workers
from baselines.policies.base import guarantee_of
from baselines.reporting.findings import Findings, findings_of, selections_of
from baselines.reporting.intervals import estimate
from baselines.scoring import layout
from baselines.scoring.card import FAMILIES, HISTORY, Card, CardRow, stored_rows
from baselines.scoring.worst_cases import WorstCaseFinder, WorstRatio, suite_instances
from gap_env import InputError
from gap_env.io.files import as_path

if TYPE_CHECKING:
    import pandas

Folder = str | os.PathLike[str]


def score(
    policies: Policies,
    *,
    out: Folder | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> "pandas.DataFrame":
    """What ``gap-bench score`` does: the figures to report, with a row per policy.

    Your policies come first, and after them the ``stored`` rows of the shipped ones. Each figure is
    a share of the offline optimum, and NaN where the policy cannot play all that it covers.

    | column | meaning |
    | --- | --- |
    | `mean` | the overall score of `standard-2`. Each of its families has a column too. |
    | `worst` | the lowest ratio at h = 0.5, over `hard-1` and what `stress` finds against it |
    | `worst_matching` | the same on matching instances alone |
    | `..._low`, `..._high` | the ends of a 95% interval for each of those three |
    | `worst_on`, `worst_matching_on` | the worst instances in words |
    | `proven`, `proven_for` | the competitive ratio that is proven, and for which instances |
    | `proven_matching` | the one that is proven on matching instances |

    The table's ``attrs`` hold ``"notes"``, which also say what a policy could not play, and why.

    Args:
        policies: as for ``compare``. A list under one label is one row for several training seeds.
            A network is scored many times faster if it is batched.
        out: a folder in which to keep the results, and from which to go on. It also gets the card
            as ``card.tex``, ``card.csv`` and ``card.png``.
        jobs: worker processes, by default one per core. They do not change the figures.
        scheduler: the address of a Dask cluster to run on.
        progress: whether to show progress bars.
    """
    import pandas

    card = make_card(policies, out=out, jobs=jobs, scheduler=scheduler, progress=progress)
    table = pandas.DataFrame([row.flat() for row in card.rows])
    table = table.astype(dict.fromkeys(layout.NUMERIC_COLUMNS, float))
    table.attrs = {"notes": layout.notes(card)}
    return table


def make_card(
    policies: Policies,
    *,
    out: Folder | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    command: str | None = None,
) -> Card:
    """Measure the policies' rows, add the stored ones, and with a folder write the card there."""
    specs = policy_specs(policies)
    command = command or recorded_call("score", specs.values(), {})
    folder = None if out is None else as_path(out)
    standard_plan, skipped = _plan(suites.STANDARD_2, specs, command)
    hard_plan, also_skipped = _plan(suites.HARD_1, specs, command)
    skipped += also_skipped
    if standard_plan is None and hard_plan is None:
        raise InputError(
            "A score card needs a policy that plays graphs of any size. To test one that is built "
            f"for one env, use gap-bench run --env. {' '.join(skipped)}"
        )

    with Workers(specs.values(), jobs, scheduler) as workers:
        finder = WorstCaseFinder(workers, folder, progress)
        standard = Findings()
        if standard_plan is not None:
            with _open_store(folder, standard_plan) as store:
                runner.run(standard_plan, store, workers, progress=progress)
                standard = findings_of(store, selections_of(standard_plan))
        hard_ratios: dict[str, dict[str, float]] = {label: {} for label in specs}
        if hard_plan is not None:
            with _open_store(folder, hard_plan) as store:
                runner.run(hard_plan, store, workers, progress=progress)
                hard_ratios = {label: _ratio_by_family(store, hard_plan, label) for label in specs}
        specs_by_policy: dict[str, list[PolicySpec]] = {}
        for spec in specs.values():
            specs_by_policy.setdefault(spec.group or spec.label, []).append(spec)
        rows = [
            _row(
                policy,
                training_runs,
                standard,
                [_worst_cases(finder, one, hard_ratios) for one in training_runs],
            )
            for policy, training_runs in specs_by_policy.items()
        ]
    rows += [row for row in stored_rows() if row.policy not in specs_by_policy]
    card = Card(rows, skipped)
    if folder is not None:
        layout.write_files(card, folder)
    return card


def _plan(
    suite: suites.Suite, specs: dict[str, PolicySpec], command: str
) -> tuple[Plan | None, tuple[str, ...]]:
    """The part of a suite that a card needs, or None if no policy plays any, and the refusals."""
    try:
        plan = suites.suite_plan(suite, specs, command=command)
    except NothingToPlayError as error:
        return None, error.refusals
    if suite.scored_by_worst_case:
        families = [
            replace(family, grid=tuple(pair for pair in family.grid if pair[1] == HISTORY))
            for family in plan.families
        ]
        plan = replace(plan, families=tuple(families))
    return plan, plan.skipped


def _open_store(folder: Path | None, plan: Plan) -> AbstractContextManager[Store]:
    """Each suite has a folder of its own, on which ``gap-bench run`` and ``report`` work too."""
    return open_store(None if folder is None else folder / str(plan.suite), create=True)


def _ratio_by_family(store: Store, plan: Plan, label: str) -> dict[str, float]:
    """For one training seed, on each instance of ``hard-1``. These only choose the finalists."""
    ratios = {}
    for family in plan.families:
        if label in family.policies:
            (setting,) = family.settings()
            sums = store.select("sum(reward), sum(bound)", setting, label, 1, family.episodes)
            reward, optimum = sums.fetchone()
            ratios[family.name] = reward / optimum if optimum else 1.0
    return ratios


def _worst_cases(
    finder: WorstCaseFinder, spec: PolicySpec, hard_ratios: dict[str, dict[str, float]]
) -> tuple[WorstRatio | None, WorstRatio | None]:
    """On all instances, which include the matching ones, and on those alone."""
    on_all = finder.find(spec, hard_ratios[spec.label], matching=False)
    on_matching = finder.find(spec, hard_ratios[spec.label], matching=True)
    if on_all is not None and on_matching is not None:
        on_all = min(on_all, on_matching)
    return on_all, on_matching


def _row(
    policy: str,
    training_runs: list[PolicySpec],
    standard: Findings,
    worst_by_seed: list[tuple[WorstRatio | None, WorstRatio | None]],
) -> CardRow:
    overall = next((one for one in standard.overall if one.policy == policy), None)
    worst = mean_over_seeds([on_all for on_all, _ in worst_by_seed])
    worst_matching = mean_over_seeds([on_matching for _, on_matching in worst_by_seed])
    proven_on_all = _proven(training_runs, matching=False) if worst else None
    proven_matching = _proven(training_runs, matching=True) if worst_matching else None
    if proven_on_all is not None:
        most_dims = max(instance.dim for instance in suite_instances(matching=False))
        proven, proven_for = proven_on_all, f"D ≤ {most_dims}"
    elif proven_matching is not None:
        proven, proven_for = proven_matching, "matching, D = 1"
    else:
        proven, proven_for = None, None
    return CardRow(
        policy=policy,
        mean=overall and overall.ratio,
        mean_low=overall and overall.ci_low,
        mean_high=overall and overall.ci_high,
        worst=worst and worst.ratio,
        worst_low=worst and worst.low,
        worst_high=worst and worst.high,
        worst_matching=worst_matching and worst_matching.ratio,
        worst_matching_low=worst_matching and worst_matching.low,
        worst_matching_high=worst_matching and worst_matching.high,
        proven=proven,
        proven_for=proven_for,
        proven_matching=proven_matching,
        seeds=len(training_runs),
        oracle=any(spec.oracle for spec in training_runs),
        stored=False,
        worst_on=worst and worst.description,
        worst_matching_on=worst_matching and worst_matching.description,
        families=_ratio_by_standard_family(standard, policy, len(training_runs)),
    )


def _ratio_by_standard_family(standard: Findings, policy: str, n_seeds: int) -> dict[str, float]:
    """For the families of which every training seed played every setting."""
    means = {}
    for family in FAMILIES:
        n_settings = sum(len(one.grid) for one in suites.STANDARD_2.generated if one.name == family)
        ratios = [
            summary.ratio
            for summary in standard.summaries
            if (summary.policy, summary.instance, summary.seeds) == (policy, family, n_seeds)
            and summary.ratio is not None
        ]
        if len(ratios) == n_settings:
            means[family] = fmean(ratios)
    return means


def mean_over_seeds(found: list[WorstRatio | None]) -> WorstRatio | None:
    """The mean of each training seed's own worst case, or None if any is unknown.

    The interval has two parts, which add in quadrature: Student's interval over the seeds, and the
    mean half-width of the seeds' own. That one does not shrink with more seeds, since all play the
    same episodes.
    """
    known = [one for one in found if one is not None]
    if len(known) < len(found):
        return None
    if len(known) == 1:
        return known[0]
    ratios = np.array([one.ratio for one in known])
    mean, _, _, high = estimate(ratios, np.ones(len(ratios)), most=math.inf)
    assert mean is not None and high is not None
    of_episodes = fmean(max(one.high - one.ratio, one.ratio - one.low) for one in known)
    half_width = math.hypot(high - mean, of_episodes)
    lowest_seed = min(known)
    return WorstRatio(
        mean, max(mean - half_width, 0.0), min(mean + half_width, 1.0), lowest_seed.description
    )


def _proven(training_runs: list[PolicySpec], matching: bool) -> float | None:
    """The ratio that is proven for every seed on every hard instance of a kind, if there is one."""
    policies = [spec.new() for spec in training_runs]
    guarantees = [
        guarantee_of(policy, instance.graph, HISTORY)
        for policy in policies
        for instance in suite_instances(matching)
    ]
    known = [guarantee for guarantee in guarantees if guarantee is not None]
    return min(known) if len(known) == len(guarantees) else None
