"""Which hour a result for one hour is about."""

from dynsr.model import System
from dynsr.model.series import VARIABLE
from dynsr.model.system import TABLES_HOUR
from dynsr.model.words import megawatts


def which_hour(system: System) -> list[str]:
    """Nothing for a system that has only the one."""
    if system.time is not None:
        return [f"This is the period from {system.time:%Y-%m-%d %H:%M}."]
    if (series := system.series) is None or len(series) < 2:
        return []
    has_weather = any(kind in series.profiles for kind in VARIABLE)
    is_a_period = any(note.code == TABLES_HOUR for note in system.notes)
    text = "This is the hour of the tables"
    text += ", with wind and sun at their p_max_mw" * (has_weather and not is_a_period)
    text += "." if is_a_period else "; the series is not used."
    net_mw = series.net_loads_mw(system.buses)
    low, high = (
        f'--time "{series.times[int(t)]:%Y-%m-%d %H:%M}"' for t in (net_mw.argmin(), net_mw.argmax())
    )
    return [
        f"{text} The hardest hours are likely {low}, with the least net load ({megawatts(net_mw.min())}) and "
        f"so the fewest machines, and {high}, with the most ({megawatts(net_mw.max())})."
    ]
