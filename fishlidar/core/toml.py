"""TOML files read into settings models."""

import tomllib
from pathlib import Path
from typing import Any

from fishlidar.core.errors import SettingsError
from fishlidar.core.model import M, validate
from fishlidar.core.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path}: not valid TOML: {error}") from None


def load_model(path: Path, model: type[M]) -> M:
    return validate(model, read_toml(path), path)
