"""A package's entry points, read from its `__init__.pyi` and imported on first use.

The stub's `__all__` names the public ones. `lazy_loader` does the same, but refuses a name from
another package, which is how a released name stays where it was when its code moves.
"""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def attach(
    package: str, file: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """The package's `__getattr__`, `__dir__` and `__all__`."""
    homes: dict[str, str] = {}
    public: list[str] = []
    for node in ast.parse(Path(file).with_suffix(".pyi").read_bytes()).body:
        if isinstance(node, ast.ImportFrom):
            homes |= {one.name: "." * node.level + (node.module or "") for one in node.names}
        elif isinstance(node, ast.Assign):
            public = ast.literal_eval(node.value)

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        if homes[name] == ".":
            return import_module(f".{name}", package)
        found = getattr(import_module(homes[name], package), name)
        setattr(sys.modules[package], name, found)
        return found

    return load, public.copy, public
