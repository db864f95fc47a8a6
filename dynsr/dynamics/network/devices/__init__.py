"""The models of machines, inverters and their controls. A new one is a file beside these and an entry."""

from collections.abc import Collection

from dynsr.dynamics.network.devices.base import DeviceModel
from dynsr.dynamics.network.devices.esac1a import ESAC1A
from dynsr.dynamics.network.devices.esac6a import ESAC6A
from dynsr.dynamics.network.devices.esdc1a import ESDC1A
from dynsr.dynamics.network.devices.esdc2a import ESDC2A
from dynsr.dynamics.network.devices.esst1a import ESST1A
from dynsr.dynamics.network.devices.esst3a import ESST3A
from dynsr.dynamics.network.devices.esst4b import ESST4B
from dynsr.dynamics.network.devices.exac1 import EXAC1
from dynsr.dynamics.network.devices.exac2 import EXAC2
from dynsr.dynamics.network.devices.exdc2 import EXDC2
from dynsr.dynamics.network.devices.expic1 import EXPIC1
from dynsr.dynamics.network.devices.exst1 import EXST1
from dynsr.dynamics.network.devices.gencls import GENCLS
from dynsr.dynamics.network.devices.genroe import GENROE
from dynsr.dynamics.network.devices.genrou import GENROU
from dynsr.dynamics.network.devices.gensae import GENSAE
from dynsr.dynamics.network.devices.gensal import GENSAL
from dynsr.dynamics.network.devices.ieeest import IEEEST
from dynsr.dynamics.network.devices.ieeet1 import IEEET1
from dynsr.dynamics.network.devices.ieeet2 import IEEET2
from dynsr.dynamics.network.devices.ieeex1 import IEEEX1
from dynsr.dynamics.network.devices.pss2a import PSS2A
from dynsr.dynamics.network.devices.reeca import REECA
from dynsr.dynamics.network.devices.reecb import REECB
from dynsr.dynamics.network.devices.regca import REGCA
from dynsr.dynamics.network.devices.regfma import REGFMA
from dynsr.dynamics.network.devices.regfmb import REGFMB
from dynsr.dynamics.network.devices.repcq import REPCQ
from dynsr.dynamics.network.devices.scrx import SCRX
from dynsr.dynamics.network.devices.sexs import SEXS
from dynsr.dynamics.network.devices.st2cut import ST2CUT
from dynsr.dynamics.network.devices.stab2a import STAB2A

# In the order in which signals pass through them.
DEVICES: dict[str, DeviceModel] = {
    model.name: model
    for model in (
        GENCLS,
        GENROE,
        GENROU,
        GENSAE,
        GENSAL,
        REGFMA,
        REGFMB,
        IEEEST,
        PSS2A,
        ST2CUT,
        STAB2A,
        ESAC1A,
        ESAC6A,
        ESDC1A,
        ESDC2A,
        ESST1A,
        ESST3A,
        ESST4B,
        EXAC1,
        EXAC2,
        EXDC2,
        EXPIC1,
        EXST1,
        IEEET1,
        IEEET2,
        IEEEX1,
        SCRX,
        SEXS,
        REPCQ,
        REECA,
        REECB,
        REGCA,
    )
}
OF_A_MACHINE = ("machine", "exciter", "stabiliser")


def misfit(model: str, beside: Collection[str]) -> str | None:
    """Why a unit with these other models cannot have this one."""
    role, roles = DEVICES[model].role, {DEVICES[other].role: other for other in beside}
    if role not in OF_A_MACHINE and "machine" in roles:
        return f"it is for a grid-following inverter, and the unit is a {roles['machine']}"
    if role in ("exciter", "stabiliser"):
        source = roles.get("machine") or roles.get("converter")
        if source and "Td0p" not in DEVICES[source].parameters:
            return f"the unit is a {source}, which has no field winding"
    return None
