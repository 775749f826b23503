"""Help that names what an option takes in plain words, where Typer would show a Python type."""

import re
from typing import Any

from typer.core import TyperGroup

_WORDS = {"int": "N", "float": "NUMBER", "str": "TEXT", "path": "PATH", "file": "FILE"}


class PlainGroup(TyperGroup):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        _reword(self)


def _reword(command: Any) -> None:
    usual = command.get_params

    def get_params(ctx: Any) -> list[Any]:
        parameters = list(usual(ctx))
        # Before Typer showed Python's types, it had no such method.
        for one in (one for one in parameters if hasattr(one, "display_type_rich")):
            one.display_type_rich = lambda ctx, one=one: _label(one, ctx)
            if one.param_type_name == "argument" and one.metavar:
                one.metavar = one.metavar.removesuffix("...")
        return parameters

    command.get_params = get_params
    for inner in getattr(command, "commands", {}).values():
        _reword(inner)


def _label(parameter: Any, ctx: Any) -> str | None:
    if getattr(parameter, "is_flag", False):
        return None
    if parameter.metavar and parameter.param_type_name == "option":
        return str(parameter.metavar)
    shown = re.sub(r"[<>\]]|list\[| range", "", parameter.display_type(ctx))
    if "|" in shown:
        return shown.replace("|", " | ")
    return " ".join(_WORDS.get(word.lower(), word.upper()) for word in shown.split(","))
