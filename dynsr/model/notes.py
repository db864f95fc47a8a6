"""What a result tells its reader beside its figures: warnings, which must be seen, and assumptions."""

from collections.abc import Iterable
from copy import copy
from typing import Any, Literal, Self

from pydantic import WrapValidator

WARNING = "Warning:"
REMARK = "remark"
"""The code of plain text, such as a user's own note."""

Severity = Literal["warning", "assumption"]


class Note(str):
    """A sentence, which programs tell from others by its `code` and never by its wording.

    `names` are the units, buses or outages that it lists, joined by ", " in its text. `case` is the method
    or the point of a sweep that it holds for, and `original` the note before it was given that case.
    It is `aside` if it holds only for an alternative to what the result recommends.
    """

    code: str
    severity: Severity
    names: tuple[str, ...]
    case: str = ""
    original: "Note | None" = None
    aside: bool = False

    def __new__(
        cls, text: str, code: str = REMARK, severity: Severity = "assumption", names: Iterable[object] = ()
    ) -> Self:
        note = super().__new__(cls, text)
        note.code, note.severity, note.names = code, severity, tuple(map(str, names))
        return note

    @classmethod
    def of(cls, note: "str | dict[str, Any]") -> "Note":
        """From what `as_dict` gave, or from plain text: a user's own, or what format 1 stored."""
        if isinstance(note, Note):
            return note
        if isinstance(note, str):
            return cls(note, severity="warning" if note.startswith(WARNING) else "assumption")
        return cls(note["text"], note["code"], note["severity"], note["names"])

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """As a record's field. Pydantic would otherwise hand back a bare str, without the code."""

        def keep(value: Any, as_text: Any) -> Note:
            return value if isinstance(value, Note) else cls.of(as_text(value))

        return WrapValidator(keep).__get_pydantic_core_schema__(str, handler)

    @property
    def text(self) -> str:
        return str.__str__(self)

    @property
    def subject(self) -> str:
        """What it is about; empty if that is the whole result."""
        return ": ".join(filter(None, [self.case, ", ".join(self.names)]))

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("code", "severity", "subject", "text", "names")}

    def in_case(self, case: str, after: str = "") -> "Note":
        """For one of several results, led by a case such as "with dynamic" or "at 100 MW"."""
        if self.severity == "warning":
            text = f"{WARNING} {case},{self.removeprefix(WARNING)}"
        else:
            text = f"{case[0].upper()}{case[1:]}, {self[0].lower()}{self[1:]}"
        note = Note(text + after, self.code, self.severity, self.names)
        note.case, note.original, note.aside = case, self, self.aside
        return note

    def set_aside(self, aside: bool = True) -> "Note":
        note = copy(self)
        note.aside = aside
        return note


def warning(code: str, text: str, names: Iterable[object] = ()) -> Note:
    """`text` follows "Warning: ". Any {names} in it stands for the names."""
    return _listing(f"{WARNING} {text}", code, "warning", names)


def assumption(code: str, text: str, names: Iterable[object] = ()) -> Note:
    return _listing(text, code, "assumption", names)


def _listing(text: str, code: str, severity: Severity, names: Iterable[object]) -> Note:
    listed = tuple(map(str, names))
    return Note(text.replace("{names}", ", ".join(listed)) if listed else text, code, severity, listed)
