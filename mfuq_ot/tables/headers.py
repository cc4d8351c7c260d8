"""The names in a table's header, and the spellings under which a column is found."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

# Limit: the lines that are searched for a header, or for the end of a quoted cell.
HEADER_LINES = 200
_FORMULA = tuple("=+-@")
_BRACKETS = r" ?(?:\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\}| / .+|\.\.\w.*\.)"
# Outside brackets only a known unit is one, and after "_" no single letter: stress_m may be a mean.
_SYMBOL = r"[kmg]?(?:pa|hz)|[km][njwv]|[kcmμun]m|kg|ms|°[cf]|deg[cf]?|rad|bar|[pk]si"
_AFTER_MARK = rf"(?:/|, ?| in )(?:{_SYMBOL}|[msnkjwvagh%])[23]?(?:/\w+)?|[_ .](?:{_SYMBOL})[23]?"
_UNIT = re.compile(rf"(.+?)({_BRACKETS}|{_AFTER_MARK})")
_ANOTHER_QUANTITY = re.compile(
    r"\W*(std|stdev|sd|se|err(or)?|var(iance)?|residual|predicted|coarse|cheap|lf|old)\W*"
)
_WORD_BREAK = re.compile(r"(?<=\w)[ ._-](?=\w)")


def column_key(name: str) -> str:
    """The form in which two spellings of a column's name are equal."""
    name = unicodedata.normalize("NFKC", name).replace("\ufeff", "").strip()
    while name[:1] == "'" and (name[1:2].isspace() or _is_formula(name[1:])):
        name = name[1:].strip()
    if len(name) > 1 and name[0] == name[-1] and name[0] in "'\"":
        name = name[1:-1]
    return " ".join(name.split()).casefold()


def as_text(name: str) -> str:
    """The name, behind a ``'`` if a spreadsheet would take it for a formula."""
    return "'" + name if _is_formula(name) else name


def _is_formula(name: str) -> bool:
    return name.lstrip().startswith(_FORMULA) or name.startswith(("\t", "\r"))


def without_unit(key: str) -> str:
    """A name less its unit: ``load [kN]``, ``load/kN``, ``load_kN`` or R's ``load..kN.``."""
    match = _UNIT.fullmatch(key) if len(key) < 200 else None
    return key if match is None or _ANOTHER_QUANTITY.fullmatch(match[2]) else match[1]


def _loose(key: str) -> str:
    """A name with spaces between its words, for which R writes points and people underscores."""
    return _WORD_BREAK.sub(" ", key)


class Header:
    """Finds columns by name. A column that has one of the `known` keys answers to no other name."""

    def __init__(self, names: Sequence[str], known: frozenset[str]) -> None:
        self.names, self.keys = list(names), list(map(column_key, names))
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._near: dict[str, list[int]] = defaultdict(list)
        self._bare: dict[str, list[int]] = defaultdict(list)  # the near ones that have no unit
        for column, key in enumerate(self.keys):
            self._exact[key].append(column)
            if key and key not in known:
                bare = without_unit(key)
                for spelling in {_loose(key), _loose(bare)}:
                    self._near[spelling].append(column)
                if bare == key:
                    self._bare[_loose(key)].append(column)

    def columns(self, key: str) -> list[int]:
        """A unit may be left out on either side, but two units that differ do not match."""
        return (
            self._exact.get(key)
            or self._near.get(_loose(key))
            or self._bare.get(_loose(without_unit(key)), [])
        )


class WantedNames:
    """A header must have all the names of one of the `needed` lists. `helpful` ones break ties."""

    def __init__(self, needed: Sequence[Sequence[str]], helpful: Iterable[str]) -> None:
        self._needed = needed
        self._keys = [set(map(column_key, names)) for names in needed]
        self.known = frozenset(map(column_key, helpful)).union(*self._keys)

    def score(self, header: Header) -> int:
        """How many known names it has, or 0 if it lacks needed ones."""
        if not any(all(map(header.columns, keys)) for keys in self._keys):
            return 0
        return sum(bool(header.columns(key)) for key in self.known)

    def lacking(self, first_line: str, remedy: str = "Add a header with those names") -> str:
        """What to say of a table that has no such header."""
        lists = " or ".join(quoted_names(names) for names in self._needed)
        return (
            f"no header names the column(s) {lists}; the table starts with {first_line[:60]!r}. "
            f"{remedy}."
        )


def quoted_names(names: Sequence[str]) -> str:
    """Names for a message."""
    return ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
