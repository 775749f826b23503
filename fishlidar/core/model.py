"""The base of every settings model, and validation errors in plain words."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from fishlidar.core.errors import SettingsError


class Model(BaseModel):
    """Frozen, typed settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(key), cls.model_fields, n=1)
                hint = f" (did you mean '{close[0]}'?)" if close else ""
                allowed = ", ".join(cls.model_fields)
                raise ValueError(f"unknown key {key!r}{hint}; allowed here: {allowed}")
        return values


M = TypeVar("M", bound=Model)
# Letters of a wrong value that a message repeats.
_SHOWN = 200

# The keys that tell one kind of file, given in the place of another.
_MISTAKEN = {
    ("channels", "sample_interval_s"): "a layout; give it with --layout",
    ("channels", "name", "pulse_width_ns"): "an instrument profile; give it with --profile, or"
    " name it in the settings, as profile = 'FILE.toml'",
}


def validate(model: type[M], values: Mapping[str, Any], origin: object) -> M:
    """Build `model`, or raise an error that names `origin`, each bad key and what is allowed."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        for keys, words in _MISTAKEN.items():
            if set(keys) <= set(values) and not set(keys) <= set(model.model_fields):
                raise SettingsError(f"{origin}: this is {words}") from None
        problems: list[str] = []
        for problem in error.errors():
            if problem["type"] == "too_short" and problem["input"] and problems:
                continue  # It is short only because its items were refused.
            key = ".".join(str(part) for part in problem["loc"])
            message = problem["msg"].removeprefix("Value error, ")
            if not isinstance(problem["input"], Mapping):
                shown = repr(problem["input"])
                key = f"{key} = {shown[:_SHOWN]}{'…' * (len(shown) > _SHOWN)}"
            problems.append(f"{key}: {message}" if key else message)
        raise SettingsError(f"{origin}: {'; '.join(problems)}") from None
