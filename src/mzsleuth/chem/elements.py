"""Atomic masses and natural abundances, from molmass.

A symbol is an element (`C`) or one labelled isotope (`13C`, `2H`).
"""

from functools import cache

from molmass.elements import ELECTRON, ELEMENTS

from mzsleuth.errors import InputError

ELECTRON_MASS: float = ELECTRON.mass

_ELEMENTS = {element.symbol: element for element in ELEMENTS}
_RADIOACTIVE_LABELS = {"3H": 3.01604928, "14C": 14.00324199}


def split_symbol(symbol: str) -> tuple[str, int]:
    """Return the element and the mass number, which is 0 unless the atom is labelled."""
    element = symbol.lstrip("0123456789")
    return element, int(symbol[: len(symbol) - len(element)] or 0)


def is_symbol(symbol: str) -> bool:
    """Whether this names an element or a known isotope."""
    element, number = split_symbol(symbol)
    if element not in _ELEMENTS:
        return False
    return symbol == element or number in _ELEMENTS[element].isotopes or symbol in _RADIOACTIVE_LABELS


@cache
def isotopes(symbol: str) -> tuple[tuple[float, float], ...]:
    """(mass, abundance) pairs, most abundant first. A labelled atom has one, of abundance 1."""
    if not is_symbol(symbol):
        raise InputError(f"{symbol!r} is not an element or a known isotope")
    if symbol in _RADIOACTIVE_LABELS:
        return ((_RADIOACTIVE_LABELS[symbol], 1.0),)
    element, number = split_symbol(symbol)
    known = _ELEMENTS[element].isotopes
    if number:
        return ((known[number].mass, 1.0),)
    pairs = [(isotope.mass, isotope.abundance) for isotope in known.values() if isotope.abundance > 0]
    return tuple(sorted(pairs, key=lambda pair: -pair[1]))


@cache
def atom_mass(symbol: str) -> float:
    """The mass of the most abundant isotope, which for B, Fe or Se is not the lightest."""
    return isotopes(symbol)[0][0]
