"""Translation of everything that users read, in every layer and without Qt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

_MOST_NAMED = 10
_catalogue: dict[str, str] = {}


def tr(template: str, /, **values: object) -> str:
    """Translate a literal English template, then fill in its named fields.

    >>> tr("{name} has {count:,} points.", name="a.csv", count=1200)
    'a.csv has 1,200 points.'
    """
    translated = _catalogue.get(template, template)
    return translated.format(**values) if values else translated


def some_of(names: Sequence[str]) -> str:
    """The names for a message, cut short if they are many.

    >>> some_of(list("abcdefghijkl"))
    'a, b, c, d, e, f, g, h, i, j, …'
    """
    return ", ".join([*names[:_MOST_NAMED], *(["…"] if len(names) > _MOST_NAMED else [])])


def set_catalogue(catalogue: Mapping[str, str]) -> None:
    """Replace the translations; an empty catalogue gives English."""
    _catalogue.clear()
    _catalogue.update(catalogue)
