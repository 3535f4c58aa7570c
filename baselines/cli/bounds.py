"""``gap-bench bounds``: the competitive ratios that the paper's theorems guarantee."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

from baselines import sam_parameters, theory
from baselines.cli import options, shell
from gap_env import checks

_MATCHING_POLICIES = ("sam1", "sam2", "zhang")
_PACKING_POLICIES = ("sam-max", "sam-lp", "sam-mix")

_NUMBER_HEADINGS = {
    "ratio": "ratio",
    "probability": "probability",
    "alpha": "α",
    "beta": "β",
    "eta": "η",
    "theta": "θ",
    "gamma": "γ",
    "gamma_light": "γ'",
}
"""The table's heading for each number in a row of the JSON output."""

_EXPLANATIONS = (
    "The ratio is guaranteed with at least that probability, on any instance of this size.",
    "Sam plays in phases, which end at the shares α, β, η and θ of the episode.",
    "An LP phase follows a linear program on estimated rates, scaled by γ or γ'.",
    "Without an LP phase the guarantee is certain, and holds for any N.",
)


def bounds(
    history: Annotated[float, Option(help=options.HISTORY_HELP)] = 0.5,
    dim: Annotated[
        int | None, Option(help="D, the number of resources.  [default: 2, or 1 with --matching]")
    ] = None,
    n: Annotated[
        float,
        Option(
            help="N, how many items of the rarest type are expected in an episode. 'gap-bench "
            "inspect' prints it for your problem."
        ),
    ] = 10_000,
    n_types: Annotated[int, Option(help="m, the number of item types.")] = 10,
    delta: options.Delta = 0.001,
    matching: Annotated[
        bool,
        Option(
            "--matching",
            help="Use Theorem 1, which is for problems in which each item takes one place in a "
            "bin. Otherwise Theorem 2 is used, which allows any sizes.",
        ),
    ] = False,
    json: options.Json = False,
) -> None:
    """Print the worst-case ratios that the paper proves.

    The paper is "Sample-Based Online Generalized Assignment Problem with Unknown Poisson Arrivals"
    by Li, Wang and Yan, and its policies are called Sam. The table gives the share of the offline
    optimum that each is guaranteed. Its row 'best' has the parameters with the highest guarantee.

    \b
    Example:
      gap-bench bounds --history 0.3 --dim 2 --n 100000
    """
    if dim is None:
        dim = 1 if matching else 2
    rows = _guarantees(
        history=history,
        dim=dim,
        n=checks.number("n", n),
        n_types=n_types,
        delta=delta,
        matching=matching,
    )
    if json:
        shell.print_json({"rows": rows})
        return

    theorem = "Theorem 1" if matching else "Theorem 2"
    title = f"{theorem}: h = {history:g}, D = {dim}, N = {n:g}, m = {n_types}, δ = {delta:g}"
    cells = []
    for row in rows:
        numbers = [f"{row[key]:.4f}" for key in _NUMBER_HEADINGS]
        cells.append([row["choice"], *numbers])
    shell.print_table(title, ("choice", *_NUMBER_HEADINGS.values()), cells)
    print("\n".join(_EXPLANATIONS))
    if any(row["probability"] == 0 for row in rows):
        print(
            "A probability of 0 promises nothing. Raise --n, or lower --delta to well below "
            "1 / --n-types."
        )


def _guarantees(
    *, history: float, dim: int, n: float, n_types: int, delta: float, matching: bool
) -> list[dict[str, Any]]:
    """A row for the best parameters, and one for those of each policy that the theorem covers."""
    best = theory.best_parameters(history=history, dim=dim, n=n, delta=delta, matching=matching)
    parameters_by_choice = {"best": best}
    for policy in _MATCHING_POLICIES if matching else _PACKING_POLICIES:
        parameters_by_choice[policy] = sam_parameters(policy, history, dim)

    ratio_of = theory.matching_ratio if matching else theory.gap_ratio
    probability_of = theory.matching_probability if matching else theory.gap_probability
    rows = []
    for choice, parameters in parameters_by_choice.items():
        ratio = ratio_of(parameters, history=history, dim=dim, n=n, delta=delta)
        probability = probability_of(parameters, history=history, n=n, n_types=n_types, delta=delta)
        rows.append(
            {"choice": choice, "ratio": ratio, "probability": probability, **asdict(parameters)}
        )
    return rows
