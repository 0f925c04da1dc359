"""Units that differ only by a prefix, as those of a meter that changes its range."""

import re
from collections.abc import Iterable

_POWERS = {"n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "": 0, "h": 2, "k": 3, "K": 3}
_POWERS |= {"M": 6, "G": 9}
_UNIT = re.compile(
    rf"({'|'.join(_POWERS)})((?:Wh?|VA?|var|A|Ah|J|Pa|bar|Hz|Nm?|Ω|[Oo]hm|g|m|s|l|L)(?:/.+)?)"
)


def _split(unit: str) -> tuple[int, str]:
    """Return the power of ten of a unit's prefix, and the rest."""
    match = _UNIT.fullmatch(unit)
    return (_POWERS[match[1]], match[2]) if match else (0, unit)


def common_unit(usual: str, units: Iterable[str], stated: str | None = None) -> tuple[str, dict]:
    """Return one unit for those of `units` that are akin to `usual`, and the factor of each.

    It is the unit that a header has `stated`, or else the one nearest to having no prefix, so that
    it does not depend on which is more frequent. A single unit stays as it is.
    """
    base = _split(usual)[1]
    powers = {unit: _split(unit)[0] for unit in sorted(units) if _split(unit)[1] == base}
    chosen = min(powers, key=lambda unit: abs(powers[unit]), default=usual)
    if len(powers) > 1 and stated and _split(stated)[1] == base:
        chosen = stated
    return chosen, {unit: 10.0 ** (power - _split(chosen)[0]) for unit, power in powers.items()}
