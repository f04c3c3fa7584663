"""The base of all that a user writes, in a recipe or in Python, with errors that name the key and the cure."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter, Signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_serializer, model_validator

from ibi.core.errors import InputError, suggestion
from ibi.formats.yaml_file import Document, Key

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

M = TypeVar("M", bound=BaseModel)


@dataclass(frozen=True)
class Context:
    """What reading and writing a value depends on."""

    folder: Path = Path()
    reduced: bool = False
    file_name: Callable[[Path], str] = str
    in_python: bool = False  # where a bare number is in nm, ps, kJ/mol, K, Da or bar


def context_of(info: Any) -> Context:
    return info.context or Context()


class UnknownKey(InputError):
    def __init__(self, key: object, known: list[str]) -> None:
        super().__init__(f"unknown key. {suggestion(key, known)}")
        self.key = str(key)


class _CheckedWhenCalled(ModelMetaclass):
    """Calling a class checks its arguments as a recipe's keys are checked."""

    def __call__(cls: Any, *values: Any, **keys: Any) -> Any:
        if len(values) > len(cls.positional):
            allowed = " and ".join(cls.positional) or "nothing"
            raise InputError(f"{cls.__name__} takes {allowed} by position. Give its other arguments by name.")
        data = dict(zip(cls.positional, values, strict=False)) | keys
        return validated(cls, Document(data, cls.__name__), Context(in_python=True))

    @property
    def __signature__(cls: Any) -> Signature:
        """The arguments as help() and the manual show them."""
        parameters = []
        for name in dict.fromkeys([*cls.positional, *cls.model_fields]):
            field = cls.model_fields[name]
            kind = Parameter.POSITIONAL_OR_KEYWORD if name in cls.positional else Parameter.KEYWORD_ONLY
            default = Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)
            parameters.append(Parameter(name, kind, default=default))
        return Signature(parameters)

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """Pydantic's own would allow no argument by position."""


class Schema(BaseModel, metaclass=_CheckedWhenCalled):
    model_config = ConfigDict(
        frozen=True,
        defer_build=True,  # a nested section is then built once, as part of the whole
        allow_inf_nan=False,
        extra="forbid",
        coerce_numbers_to_str=True,
        arbitrary_types_allowed=True,
    )
    positional: ClassVar[tuple[str, ...]] = ()  # the keys that may be given without their names

    def changed(self, **keys: Any) -> Self:
        """A copy with other values for these keys."""
        checked = type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | keys)
        return self.model_copy(update={key: getattr(checked, key) for key in keys})

    @classmethod
    def taken_from(cls, other: BaseModel, **keys: Any) -> Self:
        """With the values that `other` has for the same keys, and these. Nothing is checked again."""
        shared = {key: getattr(other, key) for key in other.model_fields_set if key in cls.model_fields}
        return cls.model_construct(**shared | keys)

    @classmethod
    def expand(cls, value: Any) -> Any:
        """Turn a short form into the full mapping."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, value: Any) -> Any:
        value = {} if value is None else cls.expand(value)
        if not isinstance(value, dict):
            return value
        for key in value:
            if key not in cls.model_fields:
                raise UnknownKey(key, list(cls.model_fields))
        return value


class Measured(Schema):
    """A `value` with its `error`, for which the value alone is short."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | list | cls) else {"value": value}


class Known(Measured):
    """What is known of a state. With an error it is evidence, and without one it is exact."""

    if TYPE_CHECKING:
        value: float
        error: float | None

    @model_validator(mode="after")
    def _has_a_positive_error(self) -> Self:
        if self.error is not None and self.error <= 0:
            raise InputError("needs an error above 0. Or give the value alone, to have it met exactly.")
        return self

    @model_serializer(mode="wrap")
    def _exact_value_alone(self, written: Any) -> Any:
        return written(self) if self.error else written(self)["value"]


def validated(schema: type[M], document: Document, context: Context) -> M:
    try:
        return schema.model_validate(document.data, context=context)
    except ValidationError as failure:
        messages: dict[Key, tuple[int, str]] = {}
        for error in failure.errors():
            key, message = _explained(error, document.data)
            # A value with several allowed forms fails once for each: keep the one that got furthest.
            rank = 2 * (error["type"] == "value_error") + (error["type"] not in ("literal_error", "string_type"))
            messages[key] = max(messages.get(key, (-1, "")), (rank, message), key=lambda entry: entry[0])
        deepest = [
            key for key in messages if not any(other[: len(key)] == key != other for other in list(messages)[:200])
        ]
        raise InputError("\n".join(f"{document.where(key)}: {messages[key][1]}" for key in deepest[:8])) from None


def _explained(error: Any, data: Any) -> tuple[Key, str]:
    key: Key = ()
    for part in error["loc"]:  # pydantic's path also names the branches of unions
        if (isinstance(data, dict) and part in data) or (
            isinstance(data, list) and isinstance(part, int) and part < len(data)
        ):
            key, data = (*key, part), data[part]  # type: ignore[index]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, UnknownKey):
        return (*key, cause.key), str(cause)
    if cause is not None:
        return key, str(cause)
    if error["type"] == "missing":
        return (*key, error["loc"][-1]), "is missing. Add it."
    got = repr(error["input"])[:60]
    if error["type"] == "literal_error":
        choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return key, f"cannot be {got}. {suggestion(error['input'], choices)}"
    if error["type"] in ("model_type", "dict_type"):
        return key, f"must hold keys and values, like {{key: value}}; got {got}."
    return key, f"{error['msg'].replace('Input should', 'must')}; got {got}."
