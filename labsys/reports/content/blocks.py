"""The pieces that a report's sections are made of. All text in them is plain text; an empty piece is left out."""

from collections.abc import Iterable, Sequence
from typing import Any

Block = dict[str, Any]


def heading(title: str, *content: Iterable[Block]) -> list[Block]:
    blocks = [block for part in content for block in part]
    return [{"type": "heading", "text": title}, *blocks] if blocks else []


def text(words: str, *, small: bool = False) -> list[Block]:
    return [{"type": "text", "text": words, "small": small}] if words else []


def bullets(items: Iterable[str]) -> list[Block]:
    distinct = list(dict.fromkeys(items))
    return [{"type": "list", "entries": distinct}] if distinct else []


def facts(rows: Iterable[tuple[str, str]], *, columns: int = 1) -> list[Block]:
    filled = [[name, value] for name, value in rows if value]
    return [{"type": "facts", "rows": filled, "columns": columns}] if filled else []


def table(columns: Sequence[tuple[str, str]], rows: Iterable[Sequence[str]]) -> list[Block]:
    """Each column is a name and a kind. An empty one is left out.

    A `text` wraps, and so does a `half`, whose width is the same in each table. A `name` wraps if it is long; a
    `short`, a `number` and a `status` never do.
    """
    filled = list(rows)
    kept = [index for index in range(len(columns)) if any(row[index] for row in filled)]
    named = [{"name": columns[index][0], "kind": columns[index][1]} for index in kept]
    cells = [[str(row[index]) for index in kept] for row in filled]
    return [{"type": "table", "columns": named, "rows": cells}] if filled else []


def section(title: str, *content: Iterable[Block], **about: Any) -> list[dict[str, Any]]:
    """Make a section of a report. That of a run also has a `subtitle`, a `verdict` and the id of the `run`."""
    blocks = [block for part in content for block in part]
    return [{"title": title, "subtitle": "", "verdict": "", **about, "blocks": blocks}] if blocks else []
