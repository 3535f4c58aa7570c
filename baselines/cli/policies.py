"""``gap-bench policies``."""

import inspect
from typing import Any

from baselines import registry
from baselines.cli import options, shell
from baselines.policies.base import is_oracle
from gap_env import InputError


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
    shell.print_table(None, ("policy", "options", "what it does"), rows, numeric=False)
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
