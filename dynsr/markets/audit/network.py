"""Checks a clearing's flows against Kirchhoff's laws and its limits, with none of the model's code."""

import cmath
from collections import defaultdict
from collections.abc import Iterator
from math import inf, radians
from typing import Any

from dynsr.markets.audit.regions import Layout
from dynsr.markets.results import Clearing
from dynsr.model.topology import branch_labels

SHARE = 1e-5
"""Of a rating, of 1 pu or of the market's size."""


def audit_network(result: Clearing) -> Iterator[str]:
    if result.flows is None or result.buses is None or result.nodal_prices is None:
        return
    layout, market = Layout(result), result.market
    held, slack_mw = _held_states(result), SHARE * _size_mw(result, result.buses)
    flows, buses = _by_state(result.flows, "branch"), _by_state(result.buses, "bus")
    sellers = defaultdict(set)
    for offer in market.offers:
        if offer.side == "sell":
            sellers[offer.period].add(offer.player)
    for period in market.periods:
        calls_mw = _calls_mw(layout, period, buses)
        yield from _calls_cover(result, layout, period, calls_mw, slack_mw)
        lost_mw = {
            name: row.drawn_mw for name, row in buses[period, "energy"].items() if result.rules.dc_losses
        }
        for state in dict.fromkeys(["energy", *held]):
            check = _State(layout, period, state, (buses[period, state], flows[period, state]), slack_mw)
            found = [*check.balance(result.link_mw(period)), *check.draw(calls_mw, lost_mw)]
            if lost_mw and state == "energy":
                found += check.dc_losses(sum(lost_mw.values()))
            found += check.ac_laws() if layout.ac else check.dc_laws()
            if state in held:
                found += check.ratings()
            if state in held and layout.ac:
                found += check.ac_limits(sellers[period])
            yield from (f"period {period}, state {state}: {text}" for text in found)
    if result.rules.pays_dual:
        steps = result.steps[result.steps["service"] == "energy"]
        steps = steps.assign(bus=[market.player_named[name].bus for name in steps["player"]])
        paid = steps.drop(columns="price").merge(result.nodal_prices)
        if ((paid["price"] - paid["paid_price"]).abs() > 1e-6).any():
            yield "energy is not paid the price at its bus"


def _held_states(result: Clearing) -> list[str]:
    rules, traded = result.rules, result.market.traded
    products = result.market.products
    held = ["energy", *(service for service in products.upward_reserves if service in traded)]
    if not (rules.deliverable or rules.staged):
        held = held[-1:] if rules.all_called else ["energy"]
    return held + [service for service in products.downward if rules.deliver_down and service in traded]


def _calls_mw(layout: Layout, period: str, buses: dict[tuple[str, str], dict[str, Any]]) -> dict[str, float]:
    """What the call of each reserve delivers: its awards, less what more stays idle than before it."""
    calls_mw = {}
    for services in (layout.products.upward_reserves, layout.products.downward):
        before_mw = 0.0
        for service in (service for service in services if service in layout.market.traded):
            awarded_mw, rows = sum(layout.mw(period, service).values()), buses[period, service].values()
            # A state that is not held may have no power flow, and so no rows.
            unneeded_mw = before_mw + awarded_mw - layout.met_mw(period, service)
            idle_mw = abs(sum(row.idle_mw for row in rows)) if rows else unneeded_mw
            calls_mw[service], before_mw = awarded_mw - idle_mw + before_mw, idle_mw
    return calls_mw


def _calls_cover(
    result: Clearing, layout: Layout, period: str, calls_mw: dict[str, float], slack_mw: float
) -> Iterator[str]:
    """No more may stay idle than leaves the market's requirement, and each region's, met."""
    tables = [result.prices.assign(region=""), *([] if result.regions is None else [result.regions])]
    short_mw = {
        (row.service, row.region): row.shortfall_mw
        for table in tables
        for row in table[table["period"].astype(str) == period].itertuples()
    }
    cascade = layout.products.cascade if result.rules.cascade else []
    for service in calls_mw:
        served = cascade[: cascade.index(service) + 1] if service in cascade else [service]
        lacks_mw: dict[str, float] = defaultdict(float)
        for name in served:
            for row in layout.needs[period, name]:
                lacks_mw[row.region or ""] += row.mw
        for region, mw in lacks_mw.items():
            if mw - sum(short_mw.get((s, region), 0.0) + calls_mw.get(s, 0.0) for s in served) > slack_mw:
                yield f"period {period}: the call of {service} delivers less than is required"


def _size_mw(result: Clearing, buses: Any) -> float:
    rigid_mw = buses["demand_mw"].abs().groupby([buses["period"], buses["state"]]).sum().max()
    required_mw = max((row.mw for row in result.market.requirements), default=0.0)
    bid_mw = sum(offer.max_mw for offer in result.market.offers if offer.side == "buy")
    return max(float(rigid_mw), 1.0) + required_mw + bid_mw


def _by_state(table: Any, key: str) -> dict[tuple[str, str], dict[str, Any]]:
    rows: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for row in table.itertuples():
        rows[str(row.period), row.state][getattr(row, key)] = row
    return rows


class _State:
    def __init__(
        self, layout: Layout, period: str, state: str, rows: tuple[Any, Any], slack_mw: float
    ) -> None:
        self.layout, self.market, self.period, self.slack_mw = layout, layout.market, period, slack_mw
        self.buses, flows = rows
        branches = self.market.branches
        self.lines = [(b, flows[label]) for b, label in zip(branches, branch_labels(branches), strict=True)]
        self.called = layout.products.called_in(state)

    def balance(self, link_mw: list[float]) -> Iterator[str]:
        demand_mw = self.layout.demand_mw(self.period)
        left_mw = {
            name: r.unserved_mw - r.spilled_mw - r.drawn_mw - r.idle_mw - demand_mw[name]
            for name, r in self.buses.items()
        }
        for service in ("energy", *self.called):
            for name, mw in self.layout.mw(self.period, service).items():
                left_mw[self.market.player_named[name].bus] += (
                    mw if self.layout.products[service].upward else -mw
                )
        for link, flow_mw in zip(self.market.links, link_mw, strict=False):
            sender, receiver = (link.from_bus, link.to_bus)[:: 1 if flow_mw > 0 else -1]
            left_mw[sender] -= abs(flow_mw)
            left_mw[receiver] += abs(flow_mw) * (1 - link.loss_pct / 100)
            if not link.limits_mw[0] - self.slack_mw <= flow_mw <= link.limits_mw[1] + self.slack_mw:
                yield f"link {link.link} is beyond its limits"
        for branch, row in self.lines:
            left_mw[branch.from_bus] -= row.from_mw
            left_mw[branch.to_bus] -= row.to_mw
        for bus in self.market.buses:
            row = self.buses[bus.bus]
            shunt_mw = bus.shunt_mw * row.v_pu**2 if self.layout.ac else 0.0
            if abs(left_mw[bus.bus] - shunt_mw) > self.slack_mw:
                yield f"bus {bus.bus} does not balance"
            if row.unserved_mw > max(demand_mw[bus.bus], 0.0) + self.slack_mw:
                yield f"more is unserved at bus {bus.bus} than it demands"

    def draw(self, calls_mw: dict[str, float], lost_mw: dict[str, float]) -> Iterator[str]:
        """Energy balances by itself. Each call goes where its own requirements say."""
        wanted = dict.fromkeys(self.buses, 0.0)
        for service in self.called:
            asked = self._asked_mw(service)
            if abs(mw := calls_mw.get(service, 0.0)) < 1e-6:
                continue
            if not any(asked.values()):
                return
            for bus, own_mw in asked.items():
                wanted[bus] += mw * own_mw / sum(asked.values())
        draws_mw = {name: row.drawn_mw - lost_mw.get(name, 0.0) for name, row in self.buses.items()}
        drawn_mw, wanted_mw = sum(draws_mw.values()), sum(wanted.values())
        if not wanted_mw and (self.called or "energy" not in self.market.traded):
            return
        slack_mw = self.slack_mw
        if self.called:
            # Each island of an AC network takes its own change in losses from its draw.
            slack_mw += abs(sum(row.from_mw + row.to_mw for _, row in self.lines))
        for name, row in self.buses.items():
            if abs(draws_mw[name] - drawn_mw * wanted[name] / (wanted_mw or 1.0)) > slack_mw:
                yield f"bus {name} draws {row.drawn_mw:g} MW that no requirement explains"

    def _asked_mw(self, service: str) -> dict[str, float]:
        load_mw, asked = self.layout.load_mw(self.period), dict.fromkeys(self.buses, 0.0)
        rows = [row for row in self.layout.needs[self.period, service] if row.mw]
        whole_mw = left_mw = sum(row.mw for row in rows if not row.region)
        placed = any(row.bus for row in rows if not row.region)
        for row in sorted(rows, key=lambda row: not row.region):
            if row.region:
                mw = row.mw if row.bus or not placed else 0.0
                left_mw -= mw
            else:
                mw = row.mw * max(left_mw, 0.0) / whole_mw
            for bus, share in self.layout.spread(row, load_mw).items():
                asked[bus] += mw * share
        return asked

    def dc_losses(self, bought_mw: float) -> Iterator[str]:
        lost_mw = (
            sum(max(branch.r_pu, 0.0) * row.from_mw**2 for branch, row in self.lines) / self.market.base_mva
        )
        if "energy" in self.market.traded and abs(bought_mw - lost_mw) > 1e-3 * lost_mw + self.slack_mw:
            yield f"{bought_mw:g} MW are bought for losses of {lost_mw:g} MW"

    def dc_laws(self) -> Iterator[str]:
        """Some set of angles must explain every flow."""
        steps = defaultdict(list)
        for branch, row in self.lines:
            per_mw = branch.x_pu * (branch.tap or 1.0) / self.market.base_mva
            drop = row.from_mw * per_mw + radians(branch.shift_deg)
            steps[branch.from_bus].append((branch.to_bus, drop, abs(per_mw), row.branch))
            steps[branch.to_bus].append((branch.from_bus, -drop, abs(per_mw), row.branch))
        angles: dict[str, float] = {}
        for start in self.buses:
            if start in angles:
                continue
            queue, angles[start] = [start], 0.0
            for bus in queue:
                for other, drop, per_mw, label in steps[bus]:
                    if other not in angles:
                        angles[other] = angles[bus] - drop
                        queue.append(other)
                    elif abs(angles[other] - angles[bus] + drop) > per_mw * self.slack_mw:
                        yield f"the flows round the loop through branch {label} break the voltage law"

    def ac_laws(self) -> Iterator[str]:
        """The voltages must explain every flow, and the reactive power must balance."""
        volts = {name: cmath.rect(row.v_pu, radians(row.angle_deg)) for name, row in self.buses.items()}
        left_mvar = {name: row.supplied_mvar - row.demand_mvar for name, row in self.buses.items()}
        for branch, row in self.lines:
            near = volts[branch.from_bus] / cmath.rect(branch.tap or 1.0, radians(branch.shift_deg))
            far, impedance = volts[branch.to_bus], complex(branch.r_pu, branch.x_pu)
            stated = (complex(row.from_mw, row.from_mvar), complex(row.to_mw, row.to_mvar))
            for here, there, mva in ((near, far, stated[0]), (far, near, stated[1])):
                current = (here - there) / impedance + 0.5j * branch.b_pu * here
                if abs(self.market.base_mva * here * current.conjugate() - mva) > self.slack_mw:
                    yield f"the voltages do not explain the flow on branch {row.branch}"
            left_mvar[branch.from_bus] -= row.from_mvar
            left_mvar[branch.to_bus] -= row.to_mvar
        for bus in self.market.buses:
            if abs(left_mvar[bus.bus] + bus.shunt_mvar * abs(volts[bus.bus]) ** 2) > self.slack_mw:
                yield f"the reactive power at bus {bus.bus} does not balance"

    def ratings(self) -> Iterator[str]:
        for branch, row in self.lines:
            ends = (complex(getattr(row, f"{e}_mw"), getattr(row, f"{e}_mvar", 0.0)) for e in ("from", "to"))
            if max(map(abs, ends)) > (branch.rating_mw or inf) * (1 + SHARE) + 1e-5:
                yield f"branch {row.branch} is overloaded"

    def ac_limits(self, sellers: set[str]) -> Iterator[str]:
        low, high = defaultdict[Any, float](float), defaultdict[Any, float](float)
        for name in sellers:
            player = self.market.player_named[name]
            sold_mw = self.layout.sold_mw[self.period, name]
            if player.min_output_mw is None or sold_mw:
                low[player.bus] += player.reactive_mvar[0] + (player.q_min_pct or 0.0) / 100 * sold_mw
                high[player.bus] += player.reactive_mvar[1] + (player.q_max_pct or 0.0) / 100 * sold_mw
        for bus in self.market.buses:
            row, most_pu = self.buses[bus.bus], bus.v_max_pu or max(1.1, bus.v_min_pu or 0.0)
            least_pu = min(0.9, most_pu) if bus.v_min_pu is None else bus.v_min_pu
            if row.v_pu and not least_pu - SHARE <= row.v_pu <= most_pu + SHARE:
                yield f"the voltage at bus {bus.bus} is outside its limits"
            if not low[bus.bus] - self.slack_mw <= row.supplied_mvar <= high[bus.bus] + self.slack_mw:
                yield f"the reactive power at bus {bus.bus} is outside its players' limits"
