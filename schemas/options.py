"""How an option is declared: as a field of a model, with its default, its help and perhaps a Flag."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib import resources
from inspect import get_annotations
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.fields import FieldInfo

from dynprov.schemas.declared import Model, Strict, validated
from dynprov.schemas.errors import InputError


@dataclass(frozen=True)
class Flag:
    """What a field's name and type do not say of its flag. `turns_off` is the help of one that undoes a default."""

    spellings: str = ""
    metavar: str | None = None
    place: Literal["flag", "argument", "python"] = "flag"
    complete: Callable[[], Iterable[str]] | None = None
    variable: str | None = None
    turns_off: str = ""


def option(default: Any, help: str, spellings: str = "", metavar: str | None = None, **more: Any) -> Any:
    """A field. `more` has the rest of its Flag, and pydantic's bounds. With `...` for a default it is required."""
    bounds = {name: more.pop(name) for name in ("ge", "gt", "le", "lt") if name in more}
    flag: Any = Flag(spellings, metavar, **more)
    return Field(default, description=help, json_schema_extra={"flag": flag}, **bounds)


@dataclass(frozen=True)
class Option:
    """A field, as the command line, the Python API and the reference show it."""

    name: str
    field: FieldInfo
    flag: Flag
    section: str

    @property
    def flags(self) -> tuple[str, ...]:
        spellings = self.flag.spellings or "--" + self.name.replace("_", "-")
        return tuple(spellings.split()) if self.flag.place == "flag" else ()

    @property
    def help(self) -> str:
        default = self.field.default
        is_shown = not (self.field.is_required() or isinstance(default, bool) or default in (None, (), {}, ""))
        return f"{self.flag.turns_off or self.field.description}" + f" Default: {default}." * is_shown


def options_of(model: type[BaseModel]) -> list[Option]:
    """Each stands under the `title` of the first class that declared it."""
    sections = {name: vars(base).get("title", "Options") for base in model.__mro__ for name in get_annotations(base)}
    unlisted = getattr(model, "python_only", ())
    found = []
    for name, field in model.model_fields.items():
        declared: Any = field.json_schema_extra or {}
        flag = declared.get("flag", Flag())
        found.append(Option(name, field, Flag(place="python") if name in unlisted else flag, sections[name]))
    return found


class BaseOptions(Strict):
    """The options of a command."""

    model_config = ConfigDict(defer_build=True)
    example: ClassVar[str] = ""
    gives_table: ClassVar[bool] = True
    # Those that Python takes by position, and those that only Python takes.
    positional: ClassVar[tuple[str, ...]] = ()
    python_only: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def spelt(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """By their fields' names. An option may also go by any of its flags, and None is as good as not given."""
        by_flag = {flag.lstrip("-").replace("-", "_"): one for one in options_of(cls) for flag in one.flags}
        values: dict[str, Any] = {}
        for name, value in ((name, value) for name, value in given.items() if value is not None):
            if name not in cls.model_fields:
                if (meant := by_flag.get(name.removesuffix("_"))) is None:
                    raise InputError(f"there is no option {name!r} here")
                name, value = meant.name, (not value if meant.flag.turns_off else value)
            if name in values and cls.model_fields[name].default != ():
                raise InputError(f"{name} is given twice")
            values[name] = (*as_many(values[name]), *as_many(value)) if name in values else value
        return values

    def given(self, group: type[BaseModel]) -> dict[str, Any]:
        """Those of a group's options that were given."""
        return {name: getattr(self, name) for name in group.model_fields if name in self.model_fields_set}

    def part(self, group: type[Model]) -> Model:
        return validated(group, self.given(group), "options")

    def idle(self) -> str | None:
        """Why an option has no effect. The command line refuses it; Python has always taken it, and warns."""
        return None


def as_many(value: object) -> Any:
    is_one = isinstance(value, str | PathLike | BaseModel) or not isinstance(value, Iterable)
    return (value,) if is_one else value


def _as_text(value: object) -> object:
    """TOML reads 2009 as a number and 2009-09-30 as a date."""
    return value if isinstance(value, list | dict | bool) else str(value)


def as_pairs(value: object) -> Mapping[str, Any]:
    """From repeated NAME=VALUE options."""
    if isinstance(value, Mapping):
        return value
    texts = [str(text) for text in as_many(value)]
    if wrong := [text for text in texts if "=" not in text]:
        raise ValueError(f"{wrong[0]}: write it as NAME=VALUE")
    return {name.strip(): said.strip() for name, _, said in (text.partition("=") for text in texts)}


def examples_folder() -> Path:
    return Path(str(resources.files("dynprov.examples")))


def packaged(path: Path) -> Path:
    """Where there is no folder `examples`, a path inside it means the package's own example."""
    if path.parts[:1] != ("examples",) or Path("examples").exists():
        return path
    own = examples_folder().joinpath(*path.parts[1:])
    return own if own.exists() else path


Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_many)]
InputFile = Annotated[Path, AfterValidator(packaged)]
InputFiles = Annotated[tuple[InputFile, ...], BeforeValidator(as_many)]


class InWarehouse(BaseOptions):
    title: ClassVar[str] = "Data"
    warehouse: Path = option(Path("data"), "The warehouse's folder.", metavar="DIR", variable="DYNPROV_WAREHOUSE")
