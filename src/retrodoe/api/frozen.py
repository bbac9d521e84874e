"""A base for results, whose public attributes cannot be set."""

from functools import cached_property


class Frozen:
    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A {type(self).__name__} is immutable; '{name}' cannot be set.")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, object]:
        """A pickle or a copy leaves out what was cached, which may be large or hold closures."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
