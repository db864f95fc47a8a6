"""`verified` on each model under a nadir limit, with both dispatches simulated afresh on the network."""

import time

import dynsr
from studies.places import DATA, require_data

LIMITS_HZ = {"ieee14": 58.8, "npcc140": 59.7, "wecc179": 58.5, "rts24": 59.2}


def case(name: str) -> dynsr.System:
    folder = DATA / "psse" / name
    return (
        dynsr.load(next(folder.glob("*.raw")), next(folder.glob("*.dyr")))
        if folder.is_dir()
        else dynsr.load(name)
    )


def afresh(result) -> str:
    try:
        outages = dynsr.simulate(result.system, "all", result, model="network", traces=False).outages
    except dynsr.ConvergenceError:
        return "no AC power flow"
    credible = outages[outages["credible"]]
    unstable = int((~credible["stable"]).sum())
    return f"{unstable} unstable outages" if unstable else f"{credible['nadir_hz'].min():.3f} Hz"


def main() -> None:
    require_data()
    print("| Case | Limit, Hz | Model | Reserve, MW | Total, $/h | Afresh on the network | Processor s |")
    for name, limit_hz in LIMITS_HZ.items():
        for model in ("uniform", "network"):
            began_s = time.process_time()
            try:
                result = dynsr.dispatch(
                    case(name), "verified", model=model, min_nadir_hz=limit_hz, cache=False
                )
                taken_s, summary = time.process_time() - began_s, result.summary
                cells = f"{summary['reserve_mw']:,.1f} | {summary['total_cost']:,.0f} | {afresh(result)}"
            except dynsr.InfeasibleError as error:
                taken_s, cells = time.process_time() - began_s, f"| | exit 3: {error}"
            print(f"| {name} | {limit_hz} | {model} | {cells} | {taken_s:.0f} |", flush=True)


if __name__ == "__main__":
    main()
