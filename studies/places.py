"""Where the studies find the public data and the peers, and where they leave their figures."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("DYNSR_DATA") or ROOT.parent / "shared" / "data").resolve()
RTS_GMLC = DATA / "rts-gmlc"


def require_data() -> None:
    if not DATA.is_dir():
        sys.exit("This study needs the public data: set DYNSR_DATA (see docs/methods/validation.md).")


def python_with(peer: str) -> str | None:
    """PYTHON_WITH_PEER, or this interpreter; None if that lacks the peer."""
    python = os.environ.get(f"PYTHON_WITH_{peer.upper()}", sys.executable)
    if subprocess.run([python, "-c", f"import {peer}"], capture_output=True).returncode:
        print(f"What needs {peer} is left out, as it is not installed.", file=sys.stderr)
        return None
    return python


def save_figure(name: str, figure, dpi: int = 150) -> None:
    from dynsr.report.style import png  # a peer's interpreter imports this module, and has no dynsr

    (ROOT / "figures" / f"{name}.png").write_bytes(png(figure, dpi))
