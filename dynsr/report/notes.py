"""A result's notes are warnings, which must be seen, and assumptions."""

from collections import Counter
from collections.abc import Iterable

from dynsr.model.notes import REMARK, Note
from dynsr.model.words import MOST_UNCUT, counted, joined, listed
from dynsr.report.ranking import Rank, rank_of

NAMED = 6
MOST_ALIKE = 3
NOTES_FILE = "notes.txt"
STAND_INS = {
    "stand_in_energy_cost": "energy costs",
    "stand_in_reserve_cost": "reserve costs",
    "stand_in_stages": "UFLS stages",
}


def split_notes(notes: Iterable[str]) -> tuple[list[Note], list[Note]]:
    """The warnings and the assumptions, each once. The worst warnings are first, and those aside last."""
    unique = list(dict.fromkeys(map(Note.of, notes)))
    warnings = sorted((n for n in unique if n.severity == "warning"), key=lambda n: (n.aside, rank_of(n)))
    return warnings, [n for n in unique if n.severity != "warning"]


def digest(notes: Iterable[str], most: int, home: str = NOTES_FILE) -> tuple[list[Note], str]:
    """The warnings to show where room is short, and a count in words of the notes that are left out.

    A failure or a broken limit is shown even past the `most`. `home` is where all the notes are.
    """
    notes = [Note.of(note) for note in notes]
    own, assumptions = split_notes(merged((note for note in notes if not note.aside), home))
    # Each day with no schedule has its own warning, and those of a year would bury all others.
    seen, shown = Counter[str](), list[Note]()
    for note in own:
        seen[note.code] += 1
        has_room = len(shown) < most or rank_of(note) <= Rank.BROKEN_LIMIT
        if has_room and (note.code == REMARK or seen[note.code] <= MOST_ALIKE):
            shown.append(shortened(note, home))
    aside = split_notes(note for note in notes if note.aside)[0]
    # Made-up costs or stages can decide the answer, so even one line names them.
    stand_ins = list(dict.fromkeys(STAND_INS[note.code] for note in assumptions if note.code in STAND_INS))
    counts = [
        (len(own) - len(shown), "more warning", ""),
        (len(aside), "warning", " on other methods"),
        (len(assumptions), "assumption", f", including stand-in {joined(stand_ins)}" if stand_ins else ""),
    ]
    left_out = [counted(count, noun) + ending for count, noun, ending in counts if count]
    return shown, joined(left_out) if left_out else ""


def merged(notes: Iterable[str], home: str = NOTES_FILE) -> list[Note]:
    """Notes of one code for several cases, such as the methods of a comparison, told once.

    The last is the one told in full: of a comparison's methods, that is the recommended one.
    """
    groups: dict[object, list[Note]] = {}
    seen = Counter[object]()
    for note in dict.fromkeys(map(Note.of, notes)):
        kind = (
            note.severity,
            note.original if note.code == REMARK else note.code,
            note.case.partition(" ")[0],
        )
        # Two notes of one code in one case say different things, so they stay apart.
        seen[kind, note.case] += 1
        groups.setdefault((kind, seen[kind, note.case]) if note.original else note, []).append(note)
    return [_told_once(group, home) for group in groups.values()]


def _told_once(group: list[Note], home: str) -> Note:
    last = group[-1]
    if last.original is None or len(group) == 1:
        return last
    lead = last.case.partition(" ")[0]
    ending = last.removeprefix(last.original.in_case(last.case))
    same: list[str] = []
    alike: list[str] = []
    for note in group:
        is_same = note == last.original.in_case(note.case, ending)
        (same if is_same else alike).append(note.case.partition(" ")[2])
    if alike:
        ending += f" Likewise {lead} {joined(alike)}; see {home}."
    return last.original.in_case(f"{lead} {joined(same)}", ending).set_aside(all(n.aside for n in group))


def shortened(told: str, home: str = NOTES_FILE) -> Note:
    """With only the first names of a long list. The text may hold all of its names, or `listed` of them."""
    note = Note.of(told)
    names, count = note.names, MOST_UNCUT + 1
    if len(names) < count or ", ".join(names[:count]) not in note:
        return note
    lead, _, rest = note.partition(", ".join(names[:count]))
    while count < len(names) and rest.startswith(f", {names[count]}"):
        rest, count = rest.removeprefix(f", {names[count]}"), count + 1
    rest = rest.removeprefix(f" and {len(names) - count:,} more")
    where = f"; see {home}" if rest.startswith(".") else f" (see {home})"
    text = f"{lead}{listed(names, NAMED)}{where}{rest}"
    return Note(text, note.code, note.severity, names).set_aside(note.aside)
