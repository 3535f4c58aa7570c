"""``gap-bench policies``."""

import inspect
from typing import Any

from baselines import registry
from baselines.cli import options, shell
from baselines.policies.base import is_oracle
from gap_env import InputError

_ADVICE = (
    ("the most reward, on most problems", "ppo-3"),
    ("a proven worst case as well", "guard, which follows ppo-3"),
    ("a rule that you can read", "resolve, or reserve with seasons or items that leave"),
    ("the best proven worst case", "zhang on matching, and sam-max elsewhere"),
    ("capacity that seldom runs out", "greedy"),
)


def policies(json: options.Json = False) -> None:
    """List every installed policy with its options.

    \b
    Example:
      gap-bench policies
    """
    entries = [_entry(name) for name in registry.names()]
    if json:
        shell.print_json({"rows": entries})
        return
    rows = [
        (one["policy"] + " (oracle)" * one["oracle"], ", ".join(one["options"]), one["summary"])
        for one in entries
    ]
    shell.print_table("Which policy should I use?", ("for", "use"), _ADVICE, numeric=False)
    shell.print_table("All policies", ("policy", "options", "what it does"), rows, numeric=False)
    print(
        "Set options as name:key=value:key=value. Give your own policy as file.py:Class or "
        "module.Class."
    )


def _entry(name: str) -> dict[str, Any]:
    try:
        factory = registry.find(name)
    except InputError as error:  # One broken plugin must not hide the rest.
        return {"policy": name, "oracle": False, "options": [], "summary": str(error)}
    written = [
        option.name if option.default is option.empty else f"{option.name}={option.default}"
        for option in inspect.signature(factory).parameters.values()
    ]
    summary = (inspect.getdoc(factory) or "").partition("\n")[0].replace("``", "")
    return {"policy": name, "oracle": is_oracle(factory), "options": written, "summary": summary}
