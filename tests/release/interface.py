"""The public interface as plain data, and the ways in which a later one can break it.

To record a release: `python -m tests.release.interface > tests/release/interface-VERSION.json`.
"""

import dataclasses
import enum
import inspect
import json
import sys

from pydantic import BaseModel
from typer.main import get_command

import fishlidar
from fishlidar.cli._app import app

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")
_WIDENED = {
    ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"),
    ("POSITIONAL_ONLY", "VAR_POSITIONAL"),
    ("KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"),
}


def public_objects():
    """Every public object, by the dotted name under which a user reaches it."""
    for name in fishlidar.__all__:
        found = getattr(fishlidar, name)
        if inspect.ismodule(found):
            for inner in found.__all__:
                yield f"fishlidar.{name}.{inner}", getattr(found, inner)
        else:
            yield f"fishlidar.{name}", found


def public_members(cls):
    """What a class of ours offers, less what it inherits from a library."""
    members = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("fishlidar"):
            members |= {
                name: member
                for name, member in vars(base).items()
                if not name.startswith(("_", "model_"))
            }
    return members


def interface():
    names = {}
    for name, found in public_objects():
        names |= _described(name, found)
    return names | _commands("fishlidar", get_command(app))


def breaks(released, present):
    """In words, each way in which a program written against `released` could fail."""
    for name, then in released.items():
        if (now := present.get(name)) is None:
            yield f"{name} is gone"
        elif "value" in then and then != now:
            yield f"{name} has another value"
        elif "parameters" in then:
            if "parameters" not in now:
                yield f"{name} can no longer be called"
            else:
                yield from _parameter_breaks(name, then["parameters"], now["parameters"])


def _parameter_breaks(name, then, now):
    for key, (kind, required) in then.items():
        if key not in now:
            yield f"{name} has lost {key}"
        elif now[key][1] and not required:
            yield f"{name} now requires {key}"
        elif kind in _POSITIONAL and list(now).index(key) != list(then).index(key):
            yield f"{name} has moved {key}"
        elif now[key][0] != kind and (kind, now[key][0]) not in _WIDENED:
            yield f"{name} takes {key} in another way"
    for key, (_, required) in now.items():
        if required and key not in then:
            yield f"{name} now requires {key}"


def _described(name, found):
    if isinstance(found, enum.EnumType):
        return {f"{name}.{key}": {"value": one.value} for key, one in found.__members__.items()}
    if not callable(found) or (inspect.isclass(found) and issubclass(found, Exception)):
        return {name: {}}
    names = {name: {"parameters": _parameters(found)}}
    if not inspect.isclass(found):
        return names
    if dataclasses.is_dataclass(found):
        names |= {f"{name}.{field.name}": {} for field in dataclasses.fields(found)}
    if issubclass(found, BaseModel):
        for key, field in found.model_fields.items():
            # Tables of settings are reached through their parent, under no name of their own.
            table = type(field.default) if isinstance(field.default, BaseModel) else None
            names |= _described(f"{name}.{key}", table)
    for key in public_members(found):
        member = getattr(found, key)
        names |= _described(f"{name}.{key}", member if inspect.isroutine(member) else None)
    return names


def _parameters(function):
    return {
        name: [one.kind.name, one.default is one.empty and "VAR" not in one.kind.name]
        for name, one in inspect.signature(function).parameters.items()
    }


def _commands(name, command):
    parameters = {}
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    for place, one in enumerate(arguments):
        kind = "POSITIONAL_ONLY" if one.nargs == 1 else "VAR_POSITIONAL"
        parameters[f"argument {place + 1}"] = [kind, one.required]
    for one in command.params:
        if one not in arguments:
            for option in (*one.opts, *one.secondary_opts):
                parameters[option] = ["flag" if one.is_flag else "option", one.required]
    found = {f"$ {name}": {"parameters": parameters}}
    for word, inner in getattr(command, "commands", {}).items():
        found |= _commands(f"{name} {word}", inner)
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items()]
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
