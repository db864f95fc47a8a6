"""`--help` puts each command under a question, and each shared option under a topic."""

from collections import Counter

import typer
from typer.testing import CliRunner

from dynsr.cli import app
from dynsr.cli.help import QUESTIONS, TOPICS

COMMANDS = typer.main.get_command(app).commands


def test_every_command_is_under_one_question():
    assert sorted(" ".join(QUESTIONS.values()).split()) == sorted(COMMANDS)
    text = CliRunner().invoke(app, ["--help"]).output
    assert text.index("Are my data right?") < text.index("  convert")


def test_the_topics_hold_real_options_and_all_that_most_commands_share():
    used = Counter(
        name[2:]
        for one in COMMANDS.values()
        for option in one.params
        for name in option.opts
        if name[:2] == "--"
    )
    sorted_out = set(" ".join(TOPICS.values()).split()) - {"help"}
    assert {name for name, count in used.items() if count > 8} <= sorted_out <= set(used)
    text = CliRunner().invoke(app, ["dispatch", "--help"]).output
    assert text.index("--method") < text.index("Frequency limits:") < text.index("--min-nadir")
