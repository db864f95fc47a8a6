"""A droop on electrical power settles at R times the load taken up, whatever else the rotor feels."""

import pytest

import dynsr
from dynsr import Branch, Bus, Governor, System
from dynsr.dynamics.network.case import Settings
from dynsr.dynamics.network.loads import CONSTANT_POWER
from dynsr.simulation.network import NetworkSimulator
from dynsr.simulation.simulate import own_point
from tests.dynamics.network.grids import machine
from tests.systems import governor

DROOPS = [
    ("ggov1", {"R": 0.05}, 100),
    ("ggov1", {"R": 0.05, "Trate": 125, "Dm": 0.5}, 125),
    ("degov1", {"DROOP": 0.05, "FLAG": 1, "TE": 0.5, "Trate": 125}, 125),
]


def lone(model, changes, damping):
    return System(
        (machine("A", "1", 70, 100, damping=damping), machine("S", "1", 5, 10)),
        (Bus("1", 0.0, slack=True), Bus("2", 75.0)),
        (Branch("1", "2", 0.02),),
        governors=(governor("A", model, **changes), Governor("S", "none")),
        load_damping=0.0,
    )


@pytest.mark.parametrize(("model", "changes", "rating_mw"), DROOPS)
@pytest.mark.parametrize(
    "options", [{"integrator": "reference"}, {"model": "network", "load_model": "power"}]
)
def test_it_settles_on_its_droop(model, changes, rating_mw, options):
    result = dynsr.simulate(
        lone(model, changes, 2.0), "S", horizon_s=100 if model == "ggov1" else 20, traces=False, **options
    )
    assert result.outages["final_hz"][0] == pytest.approx(60 * (1 - 0.05 * 5 / rating_mw), abs=5e-4)


def test_it_does_not_make_up_for_a_shortfall_in_delivery():
    system = lone(*DROOPS[0][:2], 0.0)
    at = NetworkSimulator(system, 150).at(own_point(system), Settings(CONSTANT_POWER, response=0.8))
    # The turbine gives 0.8 of its model's change, and at a speed Δω it needs only (1 + Δω) of the load.
    speed = -0.05 * (0.05 / 0.8) / (1 + 0.05 * 0.75 * 0.2 / 0.8)
    assert at.run([[dynsr.Event("S")]])[0].final == pytest.approx(speed, rel=2e-3)
