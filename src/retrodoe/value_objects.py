"""The decorator for the package's own frozen dataclasses, which are quick to import."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value_object(cls: type[T]) -> type[T]:
    """As `dataclass(frozen=True)`, but that mypy alone refuses assignments.

    That one compiles six methods for each class, which for our two hundred takes as long as a small
    fit. Here all but `__init__` are shared. Classes that users hold are true frozen dataclasses.
    """
    cls.__doc__ = cls.__doc__ or cls.__name__  # or one is worked out from the signature
    for name, method in {"__eq__": _equals, "__hash__": _hash, "__repr__": _shown}.items():
        setattr(cls, name, method)
    return dataclass(eq=False, repr=False)(cls)


def _compared(self: Any) -> tuple[Any, ...]:
    return tuple([getattr(self, each.name) for each in fields(self) if each.compare])


def _equals(self: Any, other: Any) -> Any:
    return _compared(self) == _compared(other) if type(other) is type(self) else NotImplemented


def _hash(self: Any) -> int:
    return hash(_compared(self))


def _shown(self: Any) -> str:
    values = ", ".join(f"{each.name}={getattr(self, each.name)!r}" for each in fields(self))
    return f"{type(self).__qualname__}({values})"
