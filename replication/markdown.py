"""Markdown tables, and the one way that both studies hand over a report."""

from collections.abc import Iterable, Sequence
from pathlib import Path


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def section(title: str, *parts: str) -> str:
    return "\n\n".join([f"### {title}", *parts])


def publish(parts: Sequence[str], folder: Path) -> None:
    text = "\n\n".join(parts) + "\n"
    (folder / "tables.md").write_text(text, encoding="utf-8")
    print(text, end="")
