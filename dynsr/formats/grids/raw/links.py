"""The HVDC links of a raw file, as the power that each converter feeds into its bus."""

import math

from dynsr.formats.grids.case import Case
from dynsr.formats.grids.raw.text import RawText, Record, RecordError


def add_two_terminal(case: Case, head: Record, text: RawText) -> None:
    buses = [converter.bus("I") for converter in (text.record("converter"), text.record("converter"))]
    mode, setting = head.number("MDC"), head.number("SETVL")
    sent_mw = received_mw = 0.0
    if mode:
        # VSCHD is held RCOMP ohms from the inverter.
        held_kv, ohms, held_ohms = head.number("VSCHD"), head.number("RDC"), head.number("RCOMP")
        if mode == 2:
            current_ka = setting / 1000
        else:
            current_ka = _current_ka(abs(setting), held_kv, (ohms if setting > 0 else 0) - held_ohms)
        received_mw = (held_kv - held_ohms * current_ka) * current_ka
        sent_mw = received_mw + ohms * current_ka**2
    case.add_link(head.text("NAME"), [(buses[0], -sent_mw), (buses[1], received_mw)], mode != 0)
    if mode:
        _note_no_mvar(case, head, "ANGMN, XC")


def _note_no_mvar(case: Case, head: Record, fields: str) -> None:
    text = f"HVDC converters draw and supply no Mvar ({fields}), on"
    case.assume("converter_mvar_left_out", text, head.text("NAME"))


def _current_ka(power_mw: float, held_kv: float, ohms: float) -> float:
    """The root of (held_kv + ohms · I) · I = power_mw."""
    square = held_kv**2 + 4 * ohms * power_mw
    if held_kv <= 0 or square < 0:
        raise RecordError("the link cannot carry its power at its DC voltage")
    return 2 * power_mw / (held_kv + math.sqrt(square))


def add_vsc(case: Case, head: Record, text: RawText) -> None:
    ends = [text.record("VSC converter"), text.record("VSC converter")]
    holder, setter = sorted(ends, key=lambda end: end.number("TYPE"))
    types = (holder.number("TYPE"), setter.number("TYPE"))
    in_service = head.number("MDC", 1) != 0 and 0 not in types
    infeed_mw, loss_mw = setter.number("DCSET"), 0.0
    if in_service:
        if types != (1, 2) or holder.number("DCSET") <= 0:
            raise RecordError("one converter must hold a DC voltage above 0, and the other the power")
        current_ka = abs(infeed_mw) / holder.number("DCSET")
        loss_mw = head.number("RDC") * current_ka**2 + sum(
            max(end.number("ALOSS") / 1000 + end.number("BLOSS") * current_ka, end.number("MINLOSS") / 1000)
            for end in ends
        )
    infeeds_mw = [(holder.bus("I"), -infeed_mw - loss_mw), (setter.bus("I"), infeed_mw)]
    case.add_link(head.text("NAME"), infeeds_mw, in_service)
    if in_service and any(end.number("MODE", 1) == 1 or abs(end.number("ACSET", 1)) != 1 for end in ends):
        _note_no_mvar(case, head, "MODE, ACSET")


def add_multi_terminal(case: Case, head: Record, text: RawText) -> None:
    converters = [text.record("multi-terminal converter") for _ in range(int(head.number("NCONV")))]
    for _ in range(int(head.number("NDCBS") + head.number("NDCLN"))):
        text.record("DC bus or line")
    name, mode = head.text("NAME"), head.number("MDC")
    if not mode:
        case.add_link(name, [], in_service=False)
        return
    holders = [end for end in converters if end.number("I") == head.number("VCONV")]
    if len(holders) != 1 or head.number("VCONVN"):
        raise RecordError(
            "only a multi-terminal link with one pole can be read; give its converters as loads"
        )
    scale = 1.0 if mode == 1 else holders[0].number("SETVL") / 1000
    infeeds_mw = [(end.bus("I"), -end.number("SETVL") * scale) for end in converters if end is not holders[0]]
    case.add_link(name, [*infeeds_mw, (holders[0].bus("I"), -sum(mw for _, mw in infeeds_mw))])
    _note_no_mvar(case, head, "ANGMN, XC")
    case.assume("link_losses_left_out", "The losses of multi-terminal links are left out", name)
