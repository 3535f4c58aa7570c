"""``gap-bench bounds``."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Option

from baselines import sam_parameters, theory
from baselines.cli import options, shell
from gap_env import checks


def bounds(
    history: Annotated[float, Option(help="h.")] = 0.5,
    dim: Annotated[int | None, Option(help="D.  [default: 2, or 1 with --matching]")] = None,
    n: Annotated[
        float, Option(help="N, the rarest type's expected arrivals; 'inspect' prints it.")
    ] = 10_000,
    n_types: Annotated[int, Option(help="m, the number of types.")] = 10,
    delta: options.Delta = 0.001,
    matching: Annotated[bool, Option("--matching", help="Theorem 1 instead of 2.")] = False,
    json: options.Json = False,
) -> None:
    """Print the paper's guarantee and best parameters for a setting.

    \b
    Example:
      gap-bench bounds --history 0.3 --dim 2 --n 100000
    """
    dim = (1 if matching else 2) if dim is None else dim
    setting: dict[str, Any] = {"history": history, "n": checks.number("n", n), "delta": delta}
    named = {"best": theory.best_parameters(dim=dim, matching=matching, **setting)}
    for name in ("sam1", "sam2", "zhang") if matching else ("sam-max", "sam-lp", "sam-mix"):
        named[name] = sam_parameters(name, history, dim)
    ratio = theory.matching_ratio if matching else theory.gap_ratio
    probability = theory.matching_probability if matching else theory.gap_probability
    rows: list[dict[str, Any]] = [
        {
            "choice": name,
            "ratio": ratio(parameters, dim=dim, **setting),
            "probability": probability(parameters, n_types=n_types, **setting),
            **asdict(parameters),
        }
        for name, parameters in named.items()
    ]
    if json:
        shell.print_json({"rows": rows})
        return
    theorem = "Theorem 1" if matching else "Theorem 2"
    title = f"{theorem}: h = {history:g}, D = {dim}, N = {n:g}, m = {n_types}, δ = {delta:g}"
    cells = [[name, *(f"{value:.4f}" for value in rest)] for name, *rest in map(dict.values, rows)]
    shell.print_table(
        title, ("choice", "ratio", "probability", "α", "β", "η", "θ", "γ", "γ'"), cells
    )
    print("The ratio is guaranteed with at least that probability, on any instance of this size.")
    print("Without an LP phase it is certain, and holds for any N.")
    if any(row["probability"] == 0 for row in rows):
        print("A probability of 0 promises nothing: lower --delta well below 1/m, or raise N.")
