"""Finding a unit by the way people type it, and converting between two."""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from fractions import Fraction
from functools import lru_cache

from bridge.model.errors import InvalidValue
from bridge.model.unit_table import KINDS

CUSTOM_PREFIX = "custom:"
CUSTOM_CODE = 9999
# Units that the table lacks, and that differ only in case from one that it has.
_LOOKALIKES = frozenset({
    "mWh", "mJ", "mHz", "mVA", "mVAh", "mvar", "mVAr", "mVAR", "mvarh", "mVArh", "mVARh", "mgal",
    "MA", "MAh", "ML", "Ml", "Mg", "Mm", "Ms", "MTorr", "pA", "mS", "uS", "US", "S", "nm", "NM", "nL",
    "gN", "GN", "Ct", "CT", "ml/d", "mL/d",
})  # fmt: skip
# For each decade, the power of ten that brings 14 digits before the point; 0 where no float is exactly that.
_DECADES = [10.0**exponent for exponent in range(-9, 15)]
_SHIFTS = [0.0, *(10.0**places for places in range(22, -1, -1)), 0.0]
_SHIFTS_AFTER_OFFSET = [1e11, *(min(shift, 1e11) for shift in _SHIFTS[1:])]
# A float this large has no fraction, so adding it and taking it away rounds. That is quicker than `round`.
_NO_FRACTION = 1.5 * 2**52
_SHORTEST_WORD = 6  # a near miss of a shorter spelling is more often another unit than a slip


@dataclass(frozen=True, eq=False, slots=True)
class Unit:
    """One object for each unit, so `is` compares them."""

    symbol: str
    kind: str
    code: int
    unece: str = ""
    factor: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)

    def __str__(self) -> str:
        return self.symbol

    def __repr__(self) -> str:
        return f"unit({self.symbol!r})"


# The ohm and increment signs become the Greek letters that they look like.
_PLAIN = str.maketrans("²³₂µμ\u2126\u2206", "232uuΩΔ", "°º _()@·⋅*^")
_PER_TIME = {"/sec": "/s", "/hr": "/h", "/hour": "/h", "/day": "/d"}


def _plain(text: str) -> str:
    plain = text.translate(_PLAIN) or text.strip()
    return re.sub(r"/\w+$", lambda per: _PER_TIME.get(per[0].lower(), per[0]), plain)


def _folded(text: str) -> str:
    lower = _plain(text).lower()
    return lower.replace("deg", "") or lower


UNITS: dict[str, Unit] = {}
_BY_SPELLING: dict[str, Unit] = {}
_BY_FOLDED_SPELLING: dict[str, set[Unit]] = defaultdict(set)
_BY_WORD: dict[str, Unit] = {}
for _kind, _rows in KINDS.items():
    for _row in _rows:
        _unit = Unit(_row.symbol, _kind, _row.code, _row.unece, Fraction(_row.factor), Fraction(_row.offset))
        UNITS[_row.symbol] = _unit
        for _spelling in (_row.symbol, *_row.aliases.split()):
            _BY_SPELLING[_plain(_spelling)] = _unit
            _BY_FOLDED_SPELLING[_folded(_spelling)].add(_unit)
            if len(_spelling) >= _SHORTEST_WORD and _spelling.isalpha() and _spelling.islower():
                _BY_WORD[_spelling] = _unit


def unit(text: str) -> Unit:
    """The unit that `text` names. Case counts only where it tells two units apart (mPa, MPa)."""
    if text.startswith(CUSTOM_PREFIX) and (label := text.removeprefix(CUSTOM_PREFIX).strip()):
        return custom_unit(label)
    if found := _BY_SPELLING.get(_plain(text)):
        return found
    folded = _folded(text)
    candidates = _BY_FOLDED_SPELLING.get(folded, set())
    as_custom = f"write {CUSTOM_PREFIX}{text} for a label that never converts"
    if candidates and not _LOOKALIKES.isdisjoint((_plain(text), _plain(text).partition("/")[0])):
        raise InvalidValue(f"unknown unit {text!r}; mind its capitals, or {as_custom}")
    if len(candidates) == 1:
        return next(iter(candidates))
    if "h2o" in folded or folded.endswith("wc"):
        stem = folded.replace("wc", "h2o")
        candidates = {each for each in UNITS.values() if _folded(each.symbol).startswith(stem)}
    if candidates:
        choices = " or ".join(sorted(each.symbol for each in candidates))
        raise InvalidValue(f"the unit {text!r} is ambiguous; write {choices}")
    if meant := _misspelt(folded):
        raise InvalidValue(f"unknown unit {text!r}; did you mean {meant}? Or {as_custom}")
    raise InvalidValue(f"unknown unit {text!r}; take one from docs/units.md, or {as_custom}")


def _misspelt(folded: str) -> Unit | None:
    """The unit whose name, written out, this nearly is. Symbols are never guessed: kvarh is no kvar."""
    close = get_close_matches(folded, _BY_WORD, n=1, cutoff=0.8)
    if close and abs(len(close[0]) - len(folded)) <= 1 and folded[:-1] != close[0]:
        return _BY_WORD[close[0]]
    return None


@lru_cache(maxsize=1024)
def custom_unit(label: str) -> Unit:
    """A unit that the table lacks. It is shown as it is and converts to nothing else."""
    return Unit(label, CUSTOM_PREFIX + label, CUSTOM_CODE)


@lru_cache(maxsize=1024)
def conversion(source: Unit, target: Unit) -> tuple[float, float]:
    """(factor, offset) such that a value in `target` is value * factor + offset."""
    if source.kind != target.kind:
        raise InvalidValue(f"{source} ({source.kind}) cannot be converted to {target} ({target.kind})")
    return float(source.factor / target.factor), float((source.offset - target.offset) / target.factor)


@lru_cache(maxsize=1024)
def linear_function(factor: float, offset: float) -> Callable[[float], float]:
    """value * factor + offset, without the noise that binary arithmetic leaves in the last digits.

    It has 14 significant digits, and at most 11 decimals after an offset, which can cancel the leading ones.
    """
    shifts, factor, offset = _SHIFTS_AFTER_OFFSET if offset else _SHIFTS, float(factor), float(offset)

    def apply(value: float) -> float:
        result = value * factor + offset
        if shift := shifts[bisect(_DECADES, abs(result))]:
            return (result * shift + _NO_FRACTION - _NO_FRACTION) / shift
        return float(f"{result:.14g}")

    return apply


def linear(value: float, factor: float, offset: float) -> float:
    return linear_function(factor, offset)(value)


def convert(value: float, source: Unit, target: Unit) -> float:
    return value if source is target else linear(value, *conversion(source, target))
