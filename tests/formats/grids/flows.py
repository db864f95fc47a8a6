import numpy as np

from dynsr.grid.dc import DcNetwork


def dc_flows_mw(system, p_mw):
    return DcNetwork(system).flows_mw(np.array(p_mw, float), [link.p_mw for link in system.links])


def ac_mismatch_mva(system, voltages=None):
    """What each bus lacks at the imported voltages: 0 if a solved case was read rightly."""
    polar = np.array([(voltages or {}).get(bus.bus, (bus.v_pu, bus.angle_deg)) for bus in system.buses])
    v = polar[:, 0] * np.exp(1j * np.radians(polar[:, 1]))
    power = np.array([b.injection_mw - complex(b.load_mw, b.load_mvar) for b in system.buses])
    power -= abs(v) ** 2 * np.array([complex(b.shunt_mw, -b.shunt_mvar) for b in system.buses])
    for unit in system.units:
        power[system.bus_index[unit.bus]] += complex(unit.p_mw, unit.q_mvar)
    for link in system.links:
        power[[system.bus_index[link.from_bus], system.bus_index[link.to_bus]]] += link.infeeds_mw(link.p_mw)
    for b in system.branches:
        i, j = system.bus_index[b.from_bus], system.bus_index[b.to_bus]
        inner = v[i] / (b.tap * np.exp(1j * np.radians(b.shift_deg)))
        current = (inner - v[j]) / complex(b.r_pu, b.x_pu)
        power[i] -= system.base_mva * inner * np.conj(current + 0.5j * b.b_pu * inner)
        power[j] -= system.base_mva * v[j] * np.conj(-current + 0.5j * b.b_pu * v[j])
    return power
