"""The units that steps and the headers of profiles use, in any letter case."""

import re
import unicodedata
from typing import NamedTuple

from ionweave.protocol.steps import Rating


class Unit(NamedTuple):
    """Gives s, A, W, V, Ω, A h, K or m."""

    quantity: str
    factor: float = 1.0
    offset: float = 0.0
    per: str = ""
    """The field of `Rating` that also multiplies it."""

    def scale(self, rating: Rating) -> float:
        return self.factor * (getattr(rating, self.per) if self.per else 1.0)


_SPELLINGS = {
    "s sec secs second seconds": Unit("time"),
    "ms millisecond milliseconds": Unit("time", 1e-3),
    "min mins minute minutes": Unit("time", 60.0),
    "h hr hrs hour hours": Unit("time", 3600.0),
    "d day days": Unit("time", 86400.0),
    "a amp amps ampere amperes": Unit("current"),
    "ma milliamp milliamps milliampere": Unit("current", 1e-3),
    "ua microampere": Unit("current", 1e-6),
    "ka": Unit("current", 1e3),
    "c": Unit("current", per="one_c"),
    "a/m2 am-2": Unit("current", per="area"),
    "ma/cm2 macm-2": Unit("current", 10.0, per="area"),
    "a/cm2 acm-2": Unit("current", 1e4, per="area"),
    "w watt watts": Unit("power"),
    "mw milliwatt": Unit("power", 1e-3),
    "kw kilowatt": Unit("power", 1e3),
    "v volt volts": Unit("voltage"),
    "mv millivolt millivolts": Unit("voltage", 1e-3),
    "ohm ohms": Unit("resistance"),
    "mohm mohms milliohm": Unit("resistance", 1e-3),
    "kohm kohms": Unit("resistance", 1e3),
    "ah": Unit("capacity"),
    "mah": Unit("capacity", 1e-3),
    "mah/cm2 mahcm-2": Unit("capacity", 10.0, per="area"),
    "% %capacity": Unit("capacity", 0.01, per="one_c"),
    "k kelvin": Unit("temperature"),
    "degc °c oc celsius": Unit("temperature", offset=273.15),
    "m metre meter": Unit("length"),
    "mm": Unit("length", 1e-3),
    "um": Unit("length", 1e-6),
}
_UNITS = {name: unit for names, unit in _SPELLINGS.items() for name in names.split()}


def plain(text: str) -> str:
    """Lower case, with one spelling for look-alike signs, and single spaces."""
    text = unicodedata.normalize("NFKC", text).lower()
    return " ".join(text.replace("μ", "u").replace("ω", "ohm").replace("−", "-").split())


def find_unit(text: str) -> Unit | None:
    return _UNITS.get(re.sub(r"[ .·*^]", "", plain(text)))
