"""MkDocs hooks that make a site of pages whose links are written for the repository.

They add the README, figures/, the READMEs of systems/ and the notebooks to the site, and replace each line
`<!-- generated: NAME ARGUMENTS -->` by what that function of GENERATORS reads from the code.
"""

import inspect
import json
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import MISSING, fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, get_args

import griffe
import typer
from mkdocs.structure.files import File, Files

import dynsr
from dynsr.cli import app
from dynsr.formats import market_loading

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?P<image>!?)\[(?P<text>[^\]]*)\]\((?!\w+:)(?P<path>[^)#\s]+)(?P<anchor>#[^)]*)?\)")
MARKER = re.compile(r"^<!-- generated: (.+) -->$", re.M)
STYLE = """
.md-typeset table:not([class]) :is(td, th) { padding: 0.4em 0.7em; min-width: 0; }
.md-typeset td code { word-break: normal; }
.md-typeset h1 { color: var(--md-default-fg-color); }
.md-typeset .language-sh code { white-space: pre-wrap; }
.md-typeset .doc-attribute > h4 { height: 0; margin: 0; overflow: hidden; }
"""


def outside_docs() -> dict[Path, str]:
    """The files that the site borrows from the rest of the repository, with their places on it."""
    borrowed = [*ROOT.glob("figures/*.png"), *ROOT.glob("systems/**/README.md")]
    places = {path: path.relative_to(ROOT).as_posix() for path in borrowed}
    return places | {ROOT / "README.md": "index.md", ROOT / "LICENSE": "LICENSE.txt"}


def on_files(files: Files, config: Any) -> Files:
    for path, place in outside_docs().items():
        files.append(File.generated(config, place, abs_src_path=str(path)))
    for path in DOCS.rglob("*.ipynb"):
        place = path.relative_to(DOCS).with_suffix(".md").as_posix()
        files.append(File.generated(config, place, content=notebook_page(path)))
    files.append(File.generated(config, "site.css", content=STYLE))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    here, places = page.file.src_uri, outside_docs()
    source = next((path for path, place in places.items() if place == here), DOCS / here)

    def relink(link: re.Match[str]) -> str:
        target = (source.parent / link["path"]).resolve()
        if target.suffix == ".ipynb" and target.with_suffix(".md") != source:
            target = target.with_suffix(".md")
        if target in places:
            target = DOCS / places[target]
        elif not target.is_relative_to(DOCS):
            # Source files are not on the site. A broken link is left for --strict to report.
            return link["text"] if target.exists() else link[0]
        path = Path(os.path.relpath(target, (DOCS / here).parent)).as_posix()
        return f"{link['image']}[{link['text']}]({path}{link['anchor'] or ''})"

    def generate(marker: re.Match[str]) -> str:
        name, *arguments = marker[1].split()
        return "\n\n".join(GENERATORS[name](*arguments))

    return MARKER.sub(generate, LINK.sub(relink, markdown))


def notebook_page(path: Path) -> str:
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    first, *rest = (
        forms[c["cell_type"]].format("".join(c["source"])) for c in cells if c["cell_type"] in forms
    )
    return "\n\n".join([first, f"[Download the notebook]({path.name}) to run it and see its output.", *rest])


def table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [header, ("---",) * len(header), *rows]
    return "\n".join("|" + "|".join(" ".join(cell.split()) for cell in line) + "|" for line in lines)


def commands() -> Iterator[str]:
    for name, command in vars(typer.main.get_command(app))["commands"].items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        usage = " ".join(p.metavar if p.required else f"[{p.metavar}]" for p in arguments)
        yield f"## {name}"
        yield command.help
        yield f"```text\ndynsr {name} {usage} [OPTIONS]\n```"
        yield table(("Argument or option", "Meaning", "Default"), map(option_row, command.params))


def option_row(option: Any) -> tuple[str, str, str]:
    flag = option.opts[0] if option.param_type_name == "option" else ""
    name = f"{flag} {option.metavar or ''}".strip()
    unset = option.default is None or option.default is False
    default = "required" if option.required else "" if unset else f"`{option.default}`"
    return f"`{name}`", option.help or "", default


def market_table(name: str) -> Iterator[str]:
    """The columns that the code explains; the page itself names them all."""
    (kind,) = (kind.row for kind in market_loading.TABLES if kind.name == name)
    described = vars(kind)["__pydantic_fields__"]
    rows = []
    for column in fields(kind):
        default = column.default
        shown = "required" if default is MISSING else "blank" if default is None else str(default).lower()
        if meaning := described[column.name].description:
            rows.append((f"`{column.name}`", shown.removesuffix(".0"), meaning))
    yield table(("Column", "Default", "Meaning"), rows)


def classes_in(annotation: Any) -> Iterator[type]:
    if inspect.isclass(annotation) and annotation.__module__.startswith("dynsr."):
        yield annotation
    for argument in get_args(annotation):
        yield from classes_in(argument)


def api() -> Iterator[str]:
    """Every public name, and the classes that the functions return or that those classes hold."""
    public = [getattr(dynsr, name) for name in sorted(dynsr.__all__)]
    functions = [item for item in public if inspect.isfunction(item)]
    classes = [item for item in public if inspect.isclass(item)]
    returned = (kind for f in functions for kind in classes_in(inspect.signature(f).return_annotation))
    results = [kind for kind in dict.fromkeys(returned) if kind not in classes]
    parts: list[type] = []
    pending = [*classes, *results]
    while pending:
        owner = pending.pop()
        for field in fields(owner) if is_dataclass(owner) else ():
            for kind in () if field.name.startswith("_") else classes_in(field.type):
                if kind not in (*classes, *results, *parts):
                    parts.append(kind)
                    pending.append(kind)
    sections = {
        "Functions": functions,
        "Results": results,
        "Data and errors": classes,
        "Other classes": parts,
    }
    for title, items in sections.items():
        yield f"## {title}"
        for item in sorted(items, key=lambda item: item.__name__):
            yield f"::: {item.__module__}.{item.__name__}"


GENERATORS = {function.__name__: function for function in (api, commands, market_table)}


class SpeltOutOptions(griffe.Extension):
    """`@spelt_out` adds the options to a docstring at import, where reading the source cannot see them."""

    def on_function_instance(self, *, func: griffe.Function, **others: Any) -> None:
        if func.docstring and any("spelt_out" in str(decorator.value) for decorator in func.decorators):
            function = getattr(import_module(func.module.path), func.name)
            parameters = inspect.signature(function).parameters
            text, _, options = function.__doc__.partition("\nOptions:\n")
            lines = [text, "Keyword Args:"]
            for line in options.splitlines():
                default = parameters[line.split(":")[0].strip()].default
                lines.append(line if default is None else f"{line} Default: `{default!r}`.")
            func.docstring.value = "\n".join(lines)
