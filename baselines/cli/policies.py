"""``gap-bench policies``: list the installed policies, and advise on which to use."""

import inspect
from typing import Any

from baselines import registry
from baselines.cli import options, shell
from baselines.policies.base import is_oracle
from gap_env import InputError

_ADVICE = (
    ("the most reward, on most problems", "ppo-3"),
    ("a real stream in which items leave", "portfolio; check it with gap-bench backtest"),
    ("a baseline that only learns", "ppo-gnn"),
    ("ppo-3 with a proven worst case", "guard"),
    ("the best proven worst case", "zhang on matching, and sam-max elsewhere"),
    ("a planner that needs no training", "resolve, or reserve if demand has seasons"),
    ("capacity that seldom runs out", "greedy"),
)

_EXPLANATIONS = (
    "Matching means that each item takes one place in a bin. An LP is a linear program.",
    "The Sam policies are those of the paper by Li, Wang and Yan.",
    "An oracle is told the true arrival rates, which other policies must estimate.",
    "Set options with colons, as in resolve:interval=5:unseen=0.2.",
    "Give your own policy as file.py:Class or module.Class.",
)


def policies(json: options.Json = False) -> None:
    """List the policies, and say which to use.

    \b
    Example:
      gap-bench policies
    """
    entries = [_describe_policy(name) for name in registry.names()]
    if json:
        shell.print_json({"rows": entries})
        return

    rows = []
    for entry in entries:
        label = f"{entry['policy']} (oracle)" if entry["oracle"] else entry["policy"]
        rows.append((label, ", ".join(entry["options"]), entry["summary"]))
    shell.print_table("Which policy should I use?", ("for", "use"), _ADVICE, numeric=False)
    shell.print_table("All policies", ("policy", "options", "what it does"), rows, numeric=False)
    print("\n".join(_EXPLANATIONS))


def _describe_policy(name: str) -> dict[str, Any]:
    """A row of the JSON output. The summary is the first line of the policy's docstring."""
    try:
        factory = registry.find(name)
    except InputError as error:  # One broken plugin must not hide the rest.
        return {"policy": name, "oracle": False, "options": [], "summary": str(error)}

    parameters = inspect.signature(factory).parameters.values()
    docstring = inspect.getdoc(factory) or ""
    first_line, _, _ = docstring.partition("\n")
    return {
        "policy": name,
        "oracle": is_oracle(factory),
        "options": [_format_option(parameter) for parameter in parameters],
        "summary": first_line.replace("``", ""),
    }


def _format_option(parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return parameter.name
    return f"{parameter.name}={parameter.default}"
