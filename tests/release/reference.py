"""The API reference, made from the docstrings. To write it: `python -m tests.release.reference`."""

import enum
import inspect
import re
from itertools import groupby
from pathlib import Path

from pydantic import BaseModel

from tests.release.interface import public_members, public_objects

PAGE = Path(__file__).parents[2] / "docs" / "api.md"
_INTRODUCTION = """# API reference

Every public name, as its docstring describes it. `python -m tests.release.reference` writes this
page. For a first look, read [Your own lidar](your-own-lidar.md) or the notebook in
[After the flight](after-the-flight.md).
"""
_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
_LISTS = ("Parameters", "Attributes", "Returns", "Yields", "Raises")


def documented():
    """Each public function, class and method once, with the other names that it has."""
    names = {}
    for name, found in public_objects():
        if callable(found):
            names.setdefault(found, []).append(name)
    for found, aliases in names.items():
        # Where an object has moved, its own package's name for it comes first.
        home = found.__module__.split(".")[1]
        name, *others = sorted(aliases, key=lambda one: (one.count("."), f".{home}." not in one))
        yield name, found, others
        if inspect.isclass(found) and not issubclass(found, enum.Enum):
            for key, member in public_members(found).items():
                if isinstance(member, property) or inspect.isroutine(member):
                    yield f"{name}.{key}", getattr(found, key), []


def unexplained(found):
    """The parameters that the docstring does not name, or for a model those with no description."""
    entries = re.findall(r"^([\w*, ]+?)(?: :.*)?\n +\S", inspect.getdoc(found) or "", re.M)
    named = set(re.findall(r"\w+", " ".join(entries)))
    if _is_model(found):
        named |= {"format_version"} | {
            key
            for key, field in found.model_fields.items()
            if field.description or isinstance(field.default, BaseModel)
        }
    return [one.name for one in _parameters(found) if one.name not in named]


def reference():
    lines = [_INTRODUCTION]
    entries = [(_package(name), name, found, others) for name, found, others in documented()]
    for package, group in groupby(sorted(entries, key=lambda one: one[:2]), lambda one: one[0]):
        lines.append(f"## {package}\n")
        for _, name, found, others in group:
            short = name.removeprefix(f"{package}.")
            lines.append(f"{'####' if '.' in short else '###'} {short}\n")
            if not _is_model(found) and (parameters := _parameters(found)):
                lines.append(f"`{short}({_signature(parameters)})`\n")
            lines += [f"Also `{other}`.\n" for other in others]
            lines += [_markdown(inspect.getdoc(found) or ""), *_fields(found)]
    return "\n".join(filter(None, lines))


def _package(name):
    return re.match(r"fishlidar(\.[a-z_]+(?=\.))?", name)[0]


def _is_model(found):
    return inspect.isclass(found) and issubclass(found, BaseModel)


def _parameters(found):
    if not callable(found) or (inspect.isclass(found) and issubclass(found, Exception | enum.Enum)):
        return []
    parameters = inspect.signature(found).parameters.values()
    return [one for one in parameters if one.name != "self" and not one.name.startswith("_")]


def _signature(parameters):
    bare = [
        one.replace(
            annotation=one.empty, default=one.default if _is_plain(one.default) else _Shown("…")
        )
        for one in parameters
    ]
    return str(inspect.Signature(bare))[1:-1]


class _Shown(str):
    __repr__ = str.__str__


def _is_plain(value):
    """Whether it prints the same with every version of every library."""
    if type(value) is tuple:
        return all(map(_is_plain, value))
    return value is inspect.Parameter.empty or type(value) in (type(None), bool, int, float, str)


def _markdown(docstring):
    summary, *sections = _SECTION.split(docstring)
    parts = [summary.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title in _LISTS:
            items = re.findall(r"^(\S.*)\n?((?:[ \n].*\n?)*)", body, re.M)
            body = "\n".join(_item(head, " ".join(text.split())) for head, text in items)
        parts += [f"**{title}**", body.strip()]
    return "\n\n".join(parts) + "\n"


def _item(head, text):
    name, _, kind = head.partition(" : ")
    return f"- `{name}`" + (f" ({kind})" if kind else "") + (f": {text}" if text else "")


def _fields(found):
    if isinstance(found, enum.EnumType):
        yield ", ".join(f"`{key}` = {one.value!r}" for key, one in found.__members__.items()) + "\n"
    elif _is_model(found) and (rows := list(_rows(found))):
        yield "\n".join(["| Field | Default | Meaning |", "|---|---|---|", *rows]) + "\n"


def _rows(model, prefix=""):
    for key, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _rows(type(field.default), f"{prefix}{key}.")
        elif field.description:
            default = f"`{field.default!r}`" if _is_plain(field.default) else ""
            meaning = field.description.replace("|", "\\|")
            default = "required" if field.is_required() else default
            yield f"| `{prefix}{key}` | {default} | {meaning} |"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
