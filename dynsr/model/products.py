"""What a market trades: the five usual products, and those that its services.csv adds."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator

from dynsr.model.fields import Name, NonNegative, Percent, Positive, record
from dynsr.model.response import SHAPE, ResponseProduct
from dynsr.model.spelling import folded

ENERGY = "energy"


class Product(NamedTuple):
    service: str
    label: str
    upward: bool
    """It counts against the player's capacity."""
    synchronised: bool
    """It comes from plant that is on line."""
    response_min: float = 0.0
    lesser: str | None = None
    """The next product that it may stand in for, in a cascade."""
    duration_h: float | None = None
    """How long a store must be able to keep it up. None: in every period that it is held."""

    @property
    def way(self) -> float:
        return 1.0 if self.upward else -1.0

    def is_as_good_as(self, other: "Product") -> bool:
        return self.response_min <= other.response_min and self.synchronised >= other.synchronised


class Products(dict[str, Product]):
    """By name: energy, the downward reserves, then the upward ones. A better one stands before a lesser."""

    @cached_property
    def ladder(self) -> list[str]:
        """Energy, and the upward reserves in the order that they are called."""
        return [name for name, product in self.items() if product.upward]

    @cached_property
    def upward(self) -> frozenset[str]:
        return frozenset(self.ladder)

    @cached_property
    def upward_reserves(self) -> list[str]:
        return self.ladder[1:]

    @cached_property
    def downward(self) -> list[str]:
        return [name for name, product in self.items() if not product.upward]

    @cached_property
    def synchronised(self) -> frozenset[str]:
        return frozenset(name for name, product in self.items() if product.synchronised)

    @cached_property
    def spinning(self) -> frozenset[str]:
        return self.synchronised.intersection(self.upward_reserves)

    @cached_property
    def spinning_down(self) -> frozenset[str]:
        return self.synchronised.intersection(self.downward)

    @cached_property
    def cascade(self) -> list[str]:
        """The reserves of which each may stand in for all after it."""
        lesser = {product.lesser for product in self.values()}
        return [name for name, product in self.items() if product.lesser or name in lesser]

    def called_in(self, state: str) -> list[str]:
        """A reserve is called on top of those before it in its direction."""
        order = self.upward_reserves if self[state].upward else self.downward
        return [] if state == ENERGY else order[: order.index(state) + 1]


PRODUCTS = Products(
    (product.service, product)
    for product in (
        Product(ENERGY, "Energy", upward=True, synchronised=True),
        Product("reg_down", "Regulation down", upward=False, synchronised=True, response_min=1),
        Product("reg_up", "Regulation up", upward=True, synchronised=True, response_min=1, lesser="spin"),
        Product(
            "spin", "Spinning reserve", upward=True, synchronised=True, response_min=10, lesser="non_spin"
        ),
        Product("non_spin", "Non-spinning reserve", upward=True, synchronised=False, response_min=30),
    )
)
_USUAL = {folded(name): name for name in PRODUCTS}


def _usual_spelling(name: str) -> str:
    return name if name in PRODUCTS else _USUAL.get(folded(name), name)


Service = Annotated[Name, AfterValidator(_usual_spelling)]


@record
class ResponseTime:
    """A row of services.csv: a reserve of the market's own, or other terms for a usual one."""

    service: Service
    response_min: Positive | None = None
    """The minutes within which it must arrive. Blank: a usual reserve's own, or as the shape takes."""
    direction: Literal["up", "down"] | None = None
    """Blank: up."""
    synchronised: bool | None = None
    """It comes only from plant on line. Blank: yes, unless it is upward and no quicker than non_spin."""
    cascades: bool | None = None
    """No keeps an upward reserve of the market's own out of a cascade."""
    duration_h: Positive | None = None
    """How long a store must be able to keep it up. Blank: the market's reserve_duration_h."""
    deadband_hz: NonNegative | None = None
    """This and the rest are a shape, as in products.csv, by which its sellers are simulated."""
    knee_hz: Positive | None = None
    knee_pct: Percent | None = None
    full_hz: Positive | None = None
    trigger_hz: Positive | None = None
    delay_s: NonNegative | None = None
    ramp_s: NonNegative | None = None
    lag_s: NonNegative | None = None
    sustain_s: Positive | None = None

    @property
    def shape(self) -> ResponseProduct | None:
        given = {name: value for name in SHAPE if (value := getattr(self, name)) is not None}
        down = self.direction == "down" or (self.service in PRODUCTS and not PRODUCTS[self.service].upward)
        return ResponseProduct(self.service, "down" if down else "up", **given) if given else None

    @property
    def minutes(self) -> float | None:
        """A lag has all but arrived after three time constants."""
        if self.response_min or self.service in PRODUCTS or all(getattr(self, c) is None for c in SHAPE):
            return self.response_min
        return max((self.delay_s or 0) + (self.ramp_s or 0) + 3 * (self.lag_s or 0), 1.0) / 60


def products_of(rows: Sequence[ResponseTime], duration_h: float | None) -> Products:
    given = {row.service: row for row in rows}

    def with_terms(product: Product) -> Product:
        row = given.get(product.service) or ResponseTime(product.service)
        minutes = row.minutes or product.response_min
        return product._replace(response_min=minutes, duration_h=row.duration_h or duration_h)

    down, *up = (with_terms(product) for name, product in PRODUCTS.items() if name != ENERGY)
    downward, cascade, non_spin = [down], list(up), up[-1]
    own = [with_terms(_own(row, non_spin)) for name, row in sorted(given.items()) if name not in PRODUCTS]
    apart = []
    for product in sorted(own, key=lambda product: product.response_min):
        if not product.upward:
            downward.insert(_place(product, downward), product)
        elif given[product.service].cascades is False or not _join(product, cascade):
            apart.append(product)
    lesser = {better.service: after.service for better, after in pairwise(cascade)}
    for product in apart:
        cascade.insert(_place(product, cascade), product)
    ordered = [PRODUCTS[ENERGY], *downward, *cascade]
    return Products((one.service, one._replace(lesser=lesser.get(one.service))) for one in ordered)


def _own(row: ResponseTime, non_spin: Product) -> Product:
    upward, minutes = row.direction != "down", row.minutes or 0.0
    usually = not upward or minutes < non_spin.response_min
    return Product(
        row.service, row.service, upward, usually if row.synchronised is None else row.synchronised
    )


def _place(product: Product, others: Iterable[Product]) -> int:
    return sum(other.response_min <= product.response_min for other in others)


def _join(product: Product, cascade: list[Product]) -> bool:
    """Put it where all before it are as good, and it is as good as all after it, if there is such a place."""
    for place in range(len(cascade), -1, -1):
        if all(one.is_as_good_as(product) for one in cascade[:place]) and all(
            product.is_as_good_as(one) for one in cascade[place:]
        ):
            cascade.insert(place, product)
            return True
    return False
