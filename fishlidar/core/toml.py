"""TOML files read into settings models."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fishlidar.core.errors import SettingsError
from fishlidar.core.model import M, validate
from fishlidar.core.text import read_text

# In double quotes a backslash begins an escape, so "C:\new" is valid TOML but not the path meant.
_WINDOWS_PATH = re.compile(
    r"""^[^#'\n]*? " (
        (?:[A-Za-z]:|\.\.?) \\ [^"\n]*              # from a drive, or from this folder
      | [^"\n]* \w\\\w [^"\n]* \.[A-Za-z]\w{1,6}    # or ending as a file's name does
    ) " """,
    re.MULTILINE | re.VERBOSE,
)
# What an editor or a web page puts in place of the quotes, spaces and minus signs that were typed.
_TYPOGRAPHY = str.maketrans("“”„‘’\xa0\u202f−", '"""\'\'  -')


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return _parse(path, text)
    except SettingsError:
        return _parse(path, text.translate(_TYPOGRAPHY))


def _parse(path: Path, text: str) -> dict[str, Any]:
    for found in _WINDOWS_PATH.finditer(text):
        if re.search(r"(?<!\\)\\(?!\\|u[0-9A-Fa-f]{4})", found[1]):
            line = text.count("\n", 0, found.end()) + 1
            raise SettingsError(
                f"{path}, line {line}: a backslash in double quotes begins an escape; write the"
                f" path in single quotes, as '{found[1]}', or with forward slashes"
            )
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(f"{path}: not valid TOML: {error}") from None


def load_model(path: Path, model: type[M]) -> M:
    return validate(model, read_toml(path), path)
