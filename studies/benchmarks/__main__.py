"""Every benchmark in one run, as a table. Names pick some: `python -m studies.benchmarks simulation`."""

import sys
from importlib import import_module
from pathlib import Path

from studies.places import DATA

NAMES = sorted(
    path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if "\ndef measure(" in path.read_text()
)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}. Use {', '.join(NAMES)}.")
    if not DATA.is_dir():
        print("What needs the public data is left out: set DYNSR_DATA to its folder.", file=sys.stderr)
    print("| Work | Beside | Measured | Goal |\n|---|---|---|---|")
    for name in names or NAMES:
        for row in import_module(f"studies.benchmarks.{name}").measure():
            ratio = f"{row['ratio']:,.0f}" if row["ratio"] >= 20 else f"{row['ratio']:.2g}"
            print(f"| {row['work']} | {row['beside']} | {ratio} | {row['goal']} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
