"""Reading declarations: the package's own data files, and a user's TOML checked against a model."""

import codecs
import json
import re
import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError


class Strict(BaseModel):
    """A model in which a misspelt key is an error, never a silent default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, populate_by_name=True)


Model = TypeVar("Model", bound=BaseModel)


@cache
def declared(name: str) -> dict[str, Any]:
    return tomllib.loads((files("dynprov.schemas") / "data" / f"{name}.toml").read_text(encoding="utf-8"))


def read_small(path: Path) -> bytes:
    try:
        limits.refuse_over(path.stat().st_size, limits.SETTINGS_BYTES, str(path))
        with path.open("rb") as stream:
            return stream.read(limits.SETTINGS_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def read_toml(path: Path) -> dict[str, Any]:
    data = read_small(path)
    try:
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save the file as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error


def validated(model: type[Model], values: object, where: object, spelt: Mapping[str, str] | None = None) -> Model:
    """`spelt` has the names by which the user knows the fields, where those are not their own."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        causes = []
        for problem in error.errors():
            path = [str(part) for part in problem["loc"]]
            place = (spelt or {}).get(path[0] if path else "") or ".".join(path)
            unknown = problem["type"] == "extra_forbidden"
            cause = "no such setting" if unknown else problem["msg"].removeprefix("Value error, ")
            causes.append(f"{place}: {cause}" if place else cause)
        raise InputError(f"{where}: {'; '.join(dict.fromkeys(causes))}") from error
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def inline_toml(value: Any) -> str:
    """On one line, which TOML's writers do not offer."""
    if isinstance(value, Mapping):
        return (
            f"{{{', '.join(f'{_as_key(key)} = {inline_toml(one)}' for key, one in value.items() if one is not None)}}}"
        )
    return (
        f"[{', '.join(map(inline_toml, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)
    )


def _as_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else inline_toml(key)
