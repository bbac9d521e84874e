"""A base for results, whose public attributes cannot be set."""


class Frozen:
    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A {type(self).__name__} is immutable; '{name}' cannot be set.")
        super().__setattr__(name, value)
