import pytest
import typer

from experiments.cli import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_has_a_help_text_of_its_own(name):
    texts = [parameter.help for parameter in COMMANDS[name].params]
    assert all(texts)
    assert len(set(texts)) == len(texts)
