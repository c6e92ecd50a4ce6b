"""What a column holds, from a heading such as 'I/mA', 'Current [A]' or 'test_time_second'."""

import re
from typing import NamedTuple

from ionweave.protocol.units import Unit, find_unit, plain

# By quantity, patterns for a heading's words without its unit, from the surest to the loosest.
_NAMES = {
    "time": (
        r"(test|total|elapsed|run|prog|program|relative) ?time|time (total|elapsed)",
        r"time|t|zeit|temps|tiempo|elapsed|seconds|minutes|hours",
        r"(?!.*(step|cycle|date|unix|stamp|absolute|system)).*\btime\b.*",
        r".*(date ?time|time ?stamp|(unix|absolute|system) ?time).*|date",
        r"step ?time",
    ),
    "current": (
        r"((cell|applied|measured) )?(current|i|strom|courant|cur|curr)",
        r"current density|c ?rate",
        r"(?!.*\b(charge|discharge|range|limit|max|min)\b).*\b(current|j)\b.*",
    ),
    "power": (r"(cell )?(power|p|leistung|puissance)", r"(?!.*charge).*\bpower\b.*"),
    "resistance": (r"(load |external )?resistance|r|load|widerstand",),
    "voltage": (
        r"((cell|terminal|measured) )?(voltage|u|v|e|spannung|tension|potential)|ecell|ewe",
        r".*\bvoltage\b.*",
    ),
    "temperature": (r"((cell|surface) )?(temperature|temperatur|temp|t)", r".*\btemp.*"),
    "capacity": (r"(discharge )?capacity", r".*\bcapacity\b.*"),
    "length": (r".*\b(thickness|displacement)\b.*",),
}
_BRACKETS = re.compile(r"(.*?)[\[(]([^\])]*)[\])](.*)")
_CLOCK_FORMAT = re.compile(r"[dh]+[:.].*m.*|yy.*|dd.*")
_CELSIUS = find_unit("degC")


class Heading(NamedTuple):
    text: str
    quantity: str | None
    rank: int = 0
    """Among the columns of one quantity, the least is the likeliest."""
    unit: Unit | None = None
    unit_text: str = ""
    """As written. Without a `unit`, it is one that Ionweave does not know."""


def _split(text: str) -> tuple[str, str]:
    """The name and the unit."""
    if match := _BRACKETS.fullmatch(text):
        return match[1] + match[3], "" if _CLOCK_FORMAT.fullmatch(match[2]) else match[2].strip()
    if re.fullmatch(r"c.?rate", text):
        return text, "c"
    for mark in re.finditer(r" in |[/_ ,]", text):
        name, tail = text[: mark.start()], text[mark.end() :]
        if find_unit(tail.replace("_per_", "/").replace("_", "/")) or find_unit(tail):
            return name, tail.replace("_per_", "/").replace("_", "/")
    name, _, tail = text.partition("/")
    if tail:
        return name, "" if tail == "time" else tail.strip()
    return (text, text) if len(text) > 2 and find_unit(text) else (text, "")


def read_heading(text: str) -> Heading:
    name, unit_text = _split(plain(text[:200]))
    words = " ".join(re.findall(r"[^\W_]+", name))
    unit = find_unit(unit_text)
    if words in ("current density", "j") and not unit_text:
        unit_text = "none"
    for quantity, patterns in _NAMES.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, words):
                meant = _CELSIUS if (quantity, unit_text) == ("temperature", "c") else unit
                if meant is None or meant.quantity == quantity:
                    return Heading(text, quantity, rank, meant, unit_text)
                if words == quantity:
                    return Heading(text, quantity, rank, None, unit_text)
    if unit and unit_text != "c" and not re.search("charge|internal|[ad]c ?i?r", words):
        return Heading(text, unit.quantity, len(_NAMES["time"]), unit, unit_text)
    return Heading(text, None, 0, unit, unit_text)
