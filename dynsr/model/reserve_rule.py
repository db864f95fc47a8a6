"""The rule of thumb by which a control room holds reserve today."""

import re
from collections.abc import Mapping
from math import isfinite
from typing import NamedTuple

from dynsr.model.spelling import did_you_mean
from dynsr.model.words import joined

_OF = {
    "load": "the load",
    "solar": "the solar output",
    "wind": "the wind output",
    "largest": "the largest loss, held on the other units",
}


class ReserveRule(NamedTuple):
    """Percentages, which add up."""

    load: float = 0.0
    solar: float = 0.0
    wind: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, given: object) -> "ReserveRule":
        """From "load=10,solar=50" or a mapping. Raises ValueError."""
        pairs = list(given.items()) if isinstance(given, Mapping) else []
        if isinstance(given, str):
            parts = re.split(r"[,;+\s]+(?=[a-z])", given.strip().lower())
            pairs = [part.partition("=")[::2] for part in parts]
        if not pairs:
            raise ValueError("write it as load=10,solar=50,wind=30,largest=100")
        shares: dict[str, float] = {}
        for typed, value in pairs:
            if (name := str(typed).strip()) not in cls._fields:
                hint = did_you_mean(name, cls._fields)
                raise ValueError(f"{name!r} is no term of a rule. {hint}The terms are {joined(cls._fields)}")
            if name in shares:
                raise ValueError(f"{name} is given twice")
            try:
                shares[name] = float(str(value).strip().removesuffix("%"))
            except ValueError:
                shares[name] = -1.0
            if not (isfinite(shares[name]) and shares[name] >= 0):
                raise ValueError(f"{name} needs a percentage of 0 or more, as in {name}=10")
        if 0 < max(shares.values()) < 1 or 0 < shares.get("largest", 0) <= 1:
            raise ValueError("the terms are percentages: write 10 % as 10, and all of a loss as 100")
        return cls(**shares)

    def __str__(self) -> str:
        return ",".join(f"{name}={pct:.12g}" for name, pct in self._asdict().items() if pct) or "load=0"

    @property
    def in_words(self) -> str:
        terms = (f"{pct:g} % of {_OF[name]}" for name, pct in self._asdict().items() if pct)
        return " plus ".join(terms) or "no reserve"
