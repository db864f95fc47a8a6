"""PyPSA commits a day without and with dynsr's constraints: the code of docs/how-to/own-tools.md."""

import re

from studies.places import ROOT

if __name__ == "__main__":
    page = (ROOT / "docs" / "how-to" / "own-tools.md").read_text(encoding="utf-8")
    exec(re.findall(r"^```py\n(.*?)^```", page, re.M | re.S)[0], {})
