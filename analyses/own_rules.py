"""A user's own rule: from a file, an installed package or Python.

Code that lies in a warehouse runs only in a build, and only if this user has saved or trusted those very bytes.
"""

import hashlib
import inspect
import re
import sys
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from os import PathLike
from pathlib import Path
from shlex import quote
from types import ModuleType
from typing import Any, Literal

from platformdirs import user_data_path
from pydantic import ConfigDict

from dynprov.schemas.declared import read_small
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.options import packaged
from dynprov.transforms.provisioning.book import Book, Decision
from dynprov.transforms.provisioning.rules import RULES, rule_named
from dynprov.transforms.provisioning.rules.base import NAME_PATTERN, OwnRule, Rule
from dynprov.transforms.provisioning.rules.faults import in_words
from dynprov.warehouse import files

MayRun = Literal["always", "if trusted", "never"]
_EXAMPLE = "examples/own_rule.py shows one"


@cache
def _installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="dynprov.rules") if point.name.lower() not in RULES}


def rule_names() -> list[str]:
    return [*RULES, *sorted(_installed())]


def is_file(rule: object) -> bool:
    return isinstance(rule, PathLike) or (isinstance(rule, str) and rule.lower().endswith(".py"))


def rule_keys(rule: Any, folder: Path = Path(), may_run: MayRun = "always") -> dict[str, Any]:
    """A scenario's `rule` and `own_rule` for a name, a file, a class or an object. An object brings `parameters`."""
    if isinstance(rule, Rule):
        return rule_keys(type(rule)) | {"parameters": rule.model_dump(include=rule.model_fields_set)}
    if isinstance(rule, type):
        own = None if rule in RULES.values() else _checked(OwnRule(rule, f"the class {rule.__name__}", _code(rule)))
    elif is_file(rule):
        own = _from_file(packaged(folder / Path(rule).expanduser()), may_run)
    elif isinstance(rule, str) and rule.lower() not in RULES and rule in _installed():
        own = _from_package(_installed()[rule])
    else:
        own = rule if isinstance(rule, OwnRule) else None
    return {"rule": own.kind.name if own else getattr(rule, "name", rule), "own_rule": own}


def rule_class(rule: Any) -> type[Rule]:
    keys = rule_keys(rule)
    return keys["own_rule"].kind if keys["own_rule"] else rule_named(keys["rule"])


def trust(code: bytes) -> str:
    """Let builds run these bytes from a warehouse. Gives their checksum."""
    files.write_bytes(mark := _trust_mark(code), b"")
    return mark.name


def _trust_mark(code: bytes) -> Path:
    return user_data_path("dynprov") / "trusted-rules" / hashlib.sha256(code).hexdigest()


def read_code(path: Path) -> bytes:
    code = read_small(path)
    with suppress(UnicodeDecodeError):
        if code.startswith((b"\xff\xfe", b"\xfe\xff")):
            return code.decode("utf-16").encode()
    return code


def _from_file(path: Path, may_run: MayRun) -> OwnRule:
    code, file = read_code(path), quote(str(path))
    if may_run == "if trusted" and not _trust_mark(code).exists():
        raise InputError(f"{path} is code that you have not trusted; read it, and then run `dynprov trust {file}`")
    if may_run != "never":
        return _checked(OwnRule(_defined_by(code, str(path)), path.name, code, str(path.resolve())))

    class Unread(Rule):
        """Stands for the rule, so that the rest of its scenario can be read."""

        model_config = ConfigDict(extra="allow")
        name = path.stem

        def decide(self, book: Book) -> Decision:
            raise MissingDataError(
                f"its rule is code, which reading a warehouse never runs; to run it, give --rule {file}"
            )

    return OwnRule(Unread, path.name, code, str(path.resolve()))


@cache
def _defined_by(code: bytes, file: str) -> type[Rule]:
    """The bytes that were read are the ones that run, whatever has become of the file."""
    module = ModuleType(f"_own_rule_{hashlib.sha256(code + file.encode()).hexdigest()}")
    # pydantic and dataclasses look for a class's annotations there.
    sys.modules[module.__name__], module.__file__ = module, file
    try:
        exec(compile(code, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(in_words(error, file)) from error
    kinds = (one for one in vars(module).values() if isinstance(one, type) and issubclass(one, Rule))
    named = list(dict.fromkeys(one for one in kinds if one.__module__ == module.__name__ and "name" in vars(one)))
    if len(named) != 1:
        raise InputError(f"{file}: needs one subclass of Rule with a `name`, and has {len(named)}; {_EXAMPLE}")
    return named[0]


def _from_package(point: EntryPoint) -> OwnRule:
    origin = f"{point.value} of {point.dist.name} {point.dist.version}" if point.dist else point.value
    try:
        kind = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{in_words(error, origin)}; mend or uninstall that package") from error
    if not (isinstance(kind, type) and issubclass(kind, Rule) and getattr(kind, "name", None) == point.name):
        raise InputError(f"{origin}: the entry point {point.name} must be a subclass of Rule with that `name`")
    return _checked(OwnRule(kind, origin, _code(kind, is_whole_file=True), point.name))


def _code(kind: type, *, is_whole_file: bool = False) -> bytes:
    """Empty where Python has kept none, as for a class typed at its prompt."""
    with suppress(OSError, TypeError):
        return Path(inspect.getfile(kind)).read_bytes() if is_whole_file else inspect.getsource(kind).encode()
    return b""


def _checked(own: OwnRule) -> OwnRule:
    name = getattr(own.kind, "name", None)
    if not (isinstance(name, str) and re.fullmatch(NAME_PATTERN, name)) or is_file(name):
        raise InputError(f"{own.origin}: a rule needs a `name` of letters, digits and hyphens; {_EXAMPLE}")
    if name.lower() in (*RULES, "none"):
        raise InputError(f"{own.origin}: the name {name} is taken; give the rule another")
    if inspect.isabstract(own.kind):
        raise InputError(f"{own.origin}: the rule {name} has no method `decide`; {_EXAMPLE}")
    return own
