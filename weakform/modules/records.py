"""The records of a manifest as plain data, and back. What has its default is left out."""

from __future__ import annotations

import dataclasses
import typing
from collections.abc import Mapping
from functools import cache
from types import UnionType
from typing import TypeVar, cast

Record = TypeVar("Record")

_NUMBERS: dict[object, tuple[type, ...]] = {float: (float, int)}


def as_plain(value: object) -> object:
    """Dictionaries and lists. All that is no record, tuple or mapping stays as it is."""
    if dataclasses.is_dataclass(value):
        # What a record inherits comes last.
        ordered = sorted(dataclasses.fields(value), key=lambda field: bool(field.kw_only))
        given = ((field, getattr(value, field.name)) for field in ordered)
        return {f.name: as_plain(item) for f, item in given if not _is_default(f, item)}
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    return [*map(as_plain, value)] if isinstance(value, tuple | list) else value


def _is_default(field: dataclasses.Field[object], value: object) -> bool:
    if field.default_factory is not dataclasses.MISSING:
        return not value
    return type(value) is type(field.default) and value == field.default


def from_plain(kind: type[Record], data: object, place: str) -> Record:
    """`place` names the data in errors. A key that is not known is one, since it may matter."""
    if not isinstance(data, dict):
        raise TypeError(f"{place} is no dictionary")
    kinds = _fields(cast(type, kind))
    for key in data:
        if key not in kinds:
            raise TypeError(f"{place} has the unknown key {key!r}")
    return kind(**{key: _read(kinds[key], item, f"{place}[{key!r}]") for key, item in data.items()})


@cache
def _fields(kind: type) -> dict[str, object]:
    return typing.get_type_hints(kind)


def _read(kind: object, data: object, place: str) -> object:
    origin, arguments = typing.get_origin(kind) or kind, typing.get_args(kind)
    if origin in (UnionType, typing.Union):
        fitting = (option for option in arguments if _fits(option, data))
        return _read(next(fitting, arguments[0]), data, place)
    if not _fits(kind, data):
        raise TypeError(f"{place} is of the wrong type, {type(data).__name__}")
    if isinstance(origin, type) and dataclasses.is_dataclass(origin):
        return from_plain(origin, data, place)
    if isinstance(data, list | tuple):
        return tuple(_read(arguments[0], item, f"{place}[{k}]") for k, item in enumerate(data))
    if isinstance(data, dict):
        return {key: _read(arguments[1], item, f"{place}[{key!r}]") for key, item in data.items()}
    return data


def _fits(kind: object, data: object) -> bool:
    origin = typing.get_origin(kind) or kind
    if origin is Mapping or dataclasses.is_dataclass(origin):
        return isinstance(data, dict)
    if origin is tuple:
        return isinstance(data, list | tuple)
    return isinstance(origin, type) and isinstance(data, _NUMBERS.get(origin, origin))
