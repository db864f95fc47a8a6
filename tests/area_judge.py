"""The judge's integrator for buses N and S, joined by a tie or a link. It too shares no code with dynsr."""

import numpy as np

from tests.judge import _governors, _respond


def follow(system, losses, horizon_s, opens_s=0.0, link_trips_s=np.inf, step_s=2e-4):
    """Times, and both frequencies. `losses` are (bus 0 or 1, MW, time, ramp). Nothing may collapse."""
    mva, p_mw, hz = system.column("p_max_mw"), system.column("p_mw"), system.nominal_hz
    p, south = p_mw / mva, np.array([unit.bus == "S" for unit in system.units])
    ends = p - system.column("reserve_down_mw") / mva, p + system.column("reserve_mw") / mva
    plant = (p, *ends, mva, *_governors(system), (p.copy(), p.copy(), 0 * p, p.copy(), p.copy()))
    units = [np.flatnonzero(~south), np.flatnonzero(south)]
    inertia = [2 * (system.column("h_s") * mva)[own].sum() for own in units]
    load_mw = [bus.load_mw for bus in system.buses]
    spare_mw = [p_mw[own].sum() - mw for own, mw in zip(units, load_mw, strict=True)]
    timers_s, sheds_s = np.zeros((2, len(system.ufls))), np.full((2, len(system.ufls)), np.inf)
    link, speeds, response_mw = system.links and system.links[0], [(0.0, 0.0)], 0.0
    for step in range(round(horizon_s / step_s)):
        now_s, speed, net_mw, fed_mw = step * step_s, speeds[-1], [], (0.0, 0.0)
        if link and now_s < link_trips_s:
            wanted_mw = link.response_mw_per_hz * hz * (speed[0] - speed[1])
            response_mw += step_s * (wanted_mw - response_mw) / link.response_s
            response_mw = min(max(response_mw, -link.max_response_mw), link.max_response_mw)
            response_mw = min(response_mw, link.rating_mw - link.p_mw)
            flow_mw, kept = link.p_mw + response_mw, 1 - link.loss_pct / 100
            fed_mw = (-flow_mw, flow_mw * kept) if flow_mw > 0 else (-flow_mw * kept, flow_mw)
        for area in (0, 1):
            gone_mw = lost_mw = 0.0
            for k, stage in enumerate(system.ufls):
                below = hz * (1 + speed[area]) < stage.threshold_hz
                timers_s[area, k] = timers_s[area, k] + step_s if below else 0.0
                if timers_s[area, k] > stage.delay_s:
                    sheds_s[area, k] = min(sheds_s[area, k], now_s + stage.breaker_s)
                gone_mw += load_mw[area] * stage.load_pct / 100 * (now_s >= sheds_s[area, k])
            for bus, mw, at_s, ramp_s in losses:
                grown_mw = mw * (bus == area) * min(max((now_s - at_s + 1e-9) / (ramp_s or 1e-12), 0), 1)
                gone_mw, lost_mw = gone_mw + max(-grown_mw, 0), lost_mw + max(grown_mw, 0)
            net_mw.append(spare_mw[area] + fed_mw[area] + gone_mw - lost_mw)
            net_mw[area] += _respond(speed[area], step_s, units[area], *plant)
            net_mw[area] -= system.load_damping * (load_mw[area] - gone_mw) * speed[area]
        slopes = [sum(net_mw) / sum(inertia)] * 2 if now_s < opens_s else np.divide(net_mw, inertia)
        speeds.append((speed[0] + step_s * slopes[0], speed[1] + step_s * slopes[1]))
    return step_s * np.arange(len(speeds)), hz * (1 + np.array(speeds))
