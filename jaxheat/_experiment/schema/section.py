"""How the schema's sections and keys are read. Faults are collected with their places, in our own words."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import core_schema

from jaxheat._experiment.description.geometry import Axis
from jaxheat._runtime.documents import Document
from jaxheat._runtime.errors import Faults, InputError, did_you_mean
from jaxheat._runtime.quantity import Quantity

PLACEHOLDER = "FILL IN"  # what `jaxheat init` writes where it cannot know
_MISSING = object()
_AT_THE_TOP = "Move it to the top of the file, before the first [table]."


@dataclass
class Context:
    """The state that is shared while one document is read."""

    faults: Faults
    shape: str
    axes: tuple[Axis, ...]
    limits: bool  # whether to check limits; not for a stored result, which may predate them
    place: tuple[str, ...] = ()  # the keys that lead to what is being read
    counts: Counter[str] = field(default_factory=Counter)  # by a list's place: how many of its tables were read

    @contextmanager
    def at(self, *keys: str) -> Iterator[None]:
        outer, self.place = self.place, (*self.place, *keys)
        try:
            yield
        finally:
            self.place = outer

    def fault(self, message: str, *keys: str) -> None:
        self.faults.add(".".join((*self.place, *keys)), message)

    def require(self, condition: object, message: str) -> None:
        """Raise `message` unless `condition` holds. It is a limit, so a stored result is exempt."""
        if self.limits and not condition:
            raise InputError(message)


class Syntax(NamedTuple):
    """One way to write a value."""

    read: Callable[[Any, Context], Any]
    example: str  # as TOML
    json: Any  # the type that an editor should allow


@dataclass(frozen=True, eq=False)
class Key:
    """Everything about one key, for parsing, storage, `init`'s template, labels and the JSON Schema."""

    syntax: Syntax
    meaning: str
    example: str = ""  # if not the syntax's own
    label: str = ""  # in reports, if not the key itself
    template: Literal["ask", "ask under pressure", "offer", None] = None
    stored: bool = True  # whether a result's document keeps it

    @property
    def shown_example(self) -> str:
        return self.example or self.syntax.example

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda raw, info: self.syntax.read(raw, info.context),
            json_schema_input_schema=handler.generate_schema(self.syntax.json),
        )

    def __get_pydantic_json_schema__(self, schema: core_schema.CoreSchema, handler: GetJsonSchemaHandler) -> Any:
        return handler(schema) | {"description": f"{self.meaning}, like {self.shown_example}"}


def default(text: str | dict[str, str]) -> Any:
    """A default, written as a user would write it."""
    return Field(text, validate_default=True)


class Section(BaseModel):
    """One TOML table. A key that has a fault holds None, so that reading can go on."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    _place: str = ""

    def __contains__(self, key: object) -> bool:
        """Whether the file states the key."""
        return key in self.model_fields_set

    @classmethod
    def key(cls, name: str) -> Key | None:
        return next((annotation for annotation in cls.model_fields[name].metadata if isinstance(annotation, Key)), None)

    @property
    def place(self) -> str:
        """The table's dotted path in the file, such as "run.2"."""
        return self._place

    def path(self, key: str) -> str:
        return f"{self._place}.{key}"

    def quantity(self, key: str, name: str = "") -> Quantity:
        """The key's quantity, named `name` or else by the key's dotted path."""
        return replace(getattr(self, key), name=name or self.path(key), defaulted=key not in self)

    def optional(self, key: str, name: str = "") -> Quantity | None:
        """The key's named quantity, or None if the file leaves it out."""
        return self.quantity(key, name) if key in self else None

    def require(self, name: str, context: Context) -> None:
        """Add a fault if the key is missing. This serves keys that only some files need."""
        if name not in self and (key := self.key(name)):
            context.faults.add(self.path(name), missing(name, key.shown_example))

    def check(self, context: Context) -> None:
        """Add the faults that involve several keys of the table."""

    @classmethod
    def subplace(cls, raw: Document, context: Context) -> tuple[str, ...]:
        """The part of the dotted path that tells this table from the others in its list."""
        return ()

    @model_validator(mode="wrap")
    @classmethod
    def _read_table(cls, raw: Any, read: Callable[[Any], Self], info: ValidationInfo) -> Self:
        context: Context = info.context  # type: ignore[assignment]
        if not isinstance(raw, Mapping):
            context.fault(f"this must be a table of keys. Start it with the line [{'.'.join(context.place)}].")
            raw = {}
        keys = cls.model_fields
        with context.at(*cls.subplace(raw, context)):
            for name in (name for name in raw if name not in keys):
                remedy = _AT_THE_TOP if name in ("exact", "format") else did_you_mean(str(name), keys)
                context.fault(f"unknown key. {remedy}", str(name))
            section = read({name: raw.get(name, _MISSING) for name in keys if name in raw or keys[name].is_required()})
            section._place = ".".join(context.place)
            if context.limits:
                section.check(context)
        return section

    @field_validator("*", mode="wrap")
    @classmethod
    def _read_key(cls, raw: Any, read: Callable[[Any], Any], info: ValidationInfo) -> Any:
        context: Context = info.context  # type: ignore[assignment]
        name = str(info.field_name)
        with context.at(name):
            if raw is _MISSING and (key := cls.key(name)):
                context.fault(missing(name, key.shown_example))
            elif isinstance(raw, str) and raw.strip().upper() == PLACEHOLDER:
                context.fault(f'this is still to be filled in. Replace "{PLACEHOLDER}", as the comment beside it says.')
            else:
                try:
                    return read({} if raw is _MISSING else raw)
                except ValidationError as error:
                    context.fault(str(error.errors()[0]["ctx"]["error"]))
        return None


def missing(name: str, example: str) -> str:
    """The message for a key that is missing."""
    return f"this key is missing. Add it, like {name} = {example}."


def as_plain_data(value: Any) -> Any:
    """`value` as plain data in SI units, which the schema reads back to the same value."""
    if hasattr(value, "as_plain_data"):
        return value.as_plain_data()
    if isinstance(value, Quantity):
        spread = "" if value.bare else f" ± {value.sd}"
        return "unknown" if value.unknown else f"{value.value}{spread} {value.kind.si}"
    if isinstance(value, Section):
        stored = (name for name in type(value).model_fields if (key := value.key(name)) is None or key.stored)
        return {name: as_plain_data(entry) for name in stored if (entry := getattr(value, name)) is not None}
    if isinstance(value, Mapping):
        return {name: as_plain_data(entry) for name, entry in value.items()}
    return [as_plain_data(entry) for entry in value] if isinstance(value, list | tuple) else value
