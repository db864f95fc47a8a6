"""Checks that a clearing's players can ramp to their awards, with none of the model's code."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from dynsr.markets.audit.regions import SLACK, Layout
from dynsr.markets.results import Clearing
from dynsr.model.market import Market, Offer, Player


class _Side(NamedTuple):
    """A player's sales or purchases of energy in one period."""

    mw: float
    least_mw: float
    most_mw: float


def audit_ramps(result: Clearing) -> Iterator[str]:
    market = result.market
    if not (players := [player for player in market.players if player.ramp_mw_per_min is not None]):
        return
    layout, offers = Layout(result), defaultdict(list)
    for offer in sorted(market.offers, key=_best_first):
        if offer.service == "energy" and offer.max_mw:
            offers[offer.period, offer.player, offer.side].append(offer)
    for player in players:
        name, last = player.player, None
        for period in market.periods:
            sold_mw = layout.sold_mw[period, name]
            bought_mw, bids = (
                sold_mw - layout.mw(period, "energy").get(name, 0.0),
                offers[period, name, "buy"],
            )
            now = (
                _Side(sold_mw, *_range_mw(market, period, player, offers[period, name, "sell"])),
                _Side(bought_mw, bids[0].min_mw if bids else 0.0, sum(bid.max_mw for bid in bids)),
            )
            if last is None and player.initial_mw is not None:
                last = _initial(now[0], player.initial_mw), _initial(now[1], -player.initial_mw)
            yield from (
                f"period {period}: {name} {text}" for text in _faults(layout, period, player, last, now)
            )
            last = now


def _best_first(offer: Offer) -> tuple[float, ...]:
    return -offer.price if offer.side == "buy" else offer.price, offer.energy_price, offer.min_mw


def _range_mw(market: Market, period: str, player: Player, offers: list[Offer]) -> tuple[float, float]:
    capacity_mw = market.capacity_mw(period, player)
    most_mw = min(sum(offer.max_mw for offer in offers), inf if capacity_mw is None else capacity_mw)
    first = next((offer for offer in offers if offer.min_mw <= most_mw), None)
    if first is None or (player.min_output_mw or 0.0) > most_mw:
        return 0.0, 0.0
    least_mw = [player.min_output_mw, first.min_mw]
    least_mw.append(sum(o.max_mw for o in offers if o.must_take and o.curtailment_price is None))
    least_mw += [
        c.min_mw for c in market.contracts if c.player == player.player and c.service in ("energy", None)
    ]
    return min(max(mw or 0.0 for mw in least_mw), most_mw), most_mw


def _initial(first: _Side, mw: float) -> _Side:
    return _Side(mw, min(first.least_mw, mw), max(first.most_mw, mw)) if mw > 0 else first._replace(mw=0.0)


def _faults(
    layout: Layout, period: str, player: Player, last: tuple[_Side, _Side] | None, now: tuple[_Side, _Side]
) -> Iterator[str]:
    rate, products = player.ramp_mw_per_min or 0.0, layout.products
    for growing, services in enumerate((products.upward_reserves, products.downward)):
        moved_mw, room_mw, jumps_mw = -inf, rate * 60 * layout.market.period_h, []
        if last and any(side.most_mw for side in now):
            # Output rises as sales grow and as purchases shrink, and falls the other way round.
            was, grown, had, shrunk = last[growing], now[growing], last[1 - growing], now[1 - growing]
            moved_mw = grown.mw - was.mw + had.mw - shrunk.mw
            room_mw = max(room_mw, grown.least_mw - was.least_mw, had.most_mw - shrunk.most_mw)
            jumps_mw = [on.least_mw for off, on in ((was, grown), (shrunk, had)) if off.mw < SLACK < on.mw]
        if moved_mw > _with_jumps_mw(room_mw, jumps_mw) + SLACK:
            yield "changes its energy faster than it can ramp"
            continue
        held = [(s, products[s].response_min, layout.mw(period, s).get(player.player, 0.0)) for s in services]
        for service, minutes, _ in (one for one in held if one[2]):
            due_mw = sum(mw for _, within, mw in held if within <= minutes)
            if due_mw > rate * minutes + SLACK:
                yield f"breaks its ramp_mw_per_min for {service}"
            elif moved_mw + due_mw > _with_jumps_mw(max(room_mw, rate * minutes), jumps_mw) + SLACK:
                yield f"sells one ramp twice, as energy and as {service}"


def _with_jumps_mw(room_mw: float, jumps_mw: list[float]) -> float:
    """A start may reach the minimum, and a stop may leave from it."""
    return room_mw + sum(max(mw - room_mw, 0.0) for mw in jumps_mw)
