"""Single values as they appear in topology files: names, capacities, flags and attributes."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_DEPTH, MAX_NAME_LENGTH
from ryu_vswitch.network.units import MAX_RATE, format_rate, parse_rate

_QUANTITY = re.compile(r"([-+]?[0-9.,][0-9.,' _]{0,40})([eE][-+]?[0-9]{1,2})?\s*(\D{0,20})")
_AMBIGUOUS_COMMA = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(
    r"(?P<whole>[1-9][0-9]{0,2}(?P<mark>[.,' _])[0-9]{3}(?:(?P=mark)[0-9]{3})*)"
    r"(?:(?!(?P=mark))[.,](?P<decimals>[0-9]+))?"
)
_PLAIN = re.compile(r"[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+")
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def shown(value: object) -> str:
    """A value for an error message: quoted, escaped and short."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('ch') else 's'}"


def field_name(key: object) -> str:
    """The spelling under which a field or column is recognised."""
    return "_".join(str(key).casefold().replace("-", " ").split())


def is_blank(value: object) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def read_name(value: object, what: str, longest: int = MAX_NAME_LENGTH) -> str:
    """The text that names a node, port or link. NetworkX's tuple nodes are joined by dashes."""
    if is_blank(value):
        raise BadInput(f"{what} is missing")
    if isinstance(value, (list, tuple)) and value:
        value = "-".join(read_name(part, what) for part in value)
    if isinstance(value, (bool, Mapping, list, tuple)):
        raise BadInput(f"{what} must be text or a number, not {shown(value)}")
    name = str(value).strip()
    if len(name) > longest:
        raise BadInput(f"{what} {shown(name)} is longer than {longest} characters")
    if name.isascii() and name.isprintable():
        return name
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    if any(unicodedata.category(char) in ("Cc", "Cs") or char in "\ufffe\uffff" for char in name):
        raise BadInput(f"{what} {shown(name)} has a control character")
    return name


def read_flag(value: object, what: str) -> bool:
    try:
        return _FLAGS[str(value).strip().casefold()]
    except KeyError:
        raise BadInput(f"{what} must be true or false, not {shown(value)}") from None


def read_quantity(text: str) -> tuple[Decimal, str]:
    """Split text into a number, with a decimal point or comma and any grouping, and its unit.

    >>> read_quantity("1.234,5 Mbit/s")
    (Decimal('1234.5'), 'Mbit/s')
    """
    found = _QUANTITY.fullmatch(" ".join(unicodedata.normalize("NFKC", text[:200]).split()))
    digits = found[1].strip().lstrip("+") if found else ""
    if digits.startswith("-"):
        raise BadInput(f"{shown(text)} is negative")
    if _AMBIGUOUS_COMMA.fullmatch(digits):
        raise BadInput(
            f"{shown(text)} could mean {digits.replace(',', '')} or "
            f"{float(digits.replace(',', '.')):g}; write one of these"
        )
    grouped = _GROUPED.fullmatch(digits)
    if _PLAIN.fullmatch(digits):
        digits = digits.replace(",", ".")
    elif grouped:
        digits = f"{grouped['whole'].replace(grouped['mark'], '')}.{grouped['decimals'] or ''}"
    else:
        raise BadInput(f"{shown(text)} is not a number")
    assert found
    return Decimal(digits + (found[2] or "")), found[3]


def read_capacity(value: object, bare_unit: int) -> int:
    """A capacity in bit/s. A number with no unit of its own counts `bare_unit` bit/s."""
    if isinstance(value, str):
        try:
            number, unit = read_quantity(value)
        except BadInput as error:
            raise BadInput(f"{error} (a rate is written like 100Mbps or 2.5 Gbit/s)") from None
        try:
            rate = Fraction(number) * (parse_rate(f"1{unit}") if unit else bare_unit)
        except BadInput:
            raise BadInput(
                f"{shown(value)} has an unknown unit; write it like 100Mbps or 2.5 Gbit/s"
            ) from None
    elif isinstance(value, bool) or not isinstance(value, (numbers.Real, Decimal)):
        raise BadInput(f"{shown(value)} is not a rate; write it like 100Mbps or 2.5 Gbit/s")
    elif isinstance(value, numbers.Integral):
        rate = Fraction(int(value) * bare_unit)
    elif not math.isfinite(value):
        raise BadInput(f"{value} is not a finite rate")
    else:
        rate = Fraction(str(value)) * bare_unit
    if rate < 0:
        raise BadInput(f"{shown(value)} is negative")
    if rate > MAX_RATE:
        hint = "; a bare number here is in Mbit/s" if bare_unit == 10**6 else ""
        raise BadInput(f"{shown(value)} is above the largest rate, {format_rate(MAX_RATE)}{hint}")
    if 0 < rate < 1:
        raise BadInput(f"{shown(value)} is below 1 bit/s")
    return round(rate)


def plain(value: Any, depth: int = 0) -> Any:
    """An attribute's value in the types that strict JSON has."""
    if value is None or isinstance(value, (str, bool)):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    if depth > MAX_DEPTH:
        raise BadInput(f"an attribute is nested deeper than {MAX_DEPTH} levels")
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(item, depth + 1) for item in value]
    return str(value)


def typed_number(text: str) -> Any:
    """The number that a format without types spells as `text`, else the text.

    Leading zeros mark an identifier, such as a datapath id, and keep it text.
    """
    if re.fullmatch(r"[-+]?(?:0|[1-9][0-9]{0,40})", text):
        return int(text)
    if re.fullmatch(
        r"[-+]?(?:[0-9]{0,40}\.[0-9]{1,40}|[0-9]\.?(?=[eE][-+]))(?:[eE][-+]?[0-9]+)?", text
    ):
        return float(text)
    return text


def xml_safe(text: str) -> str:
    """Replace the characters that XML cannot hold, even escaped."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)
