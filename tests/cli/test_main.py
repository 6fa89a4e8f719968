import argparse
import subprocess
import sys

import pytest

from entrosketch.cli.main import COMMANDS, build_parser


def test_closed_outputs_do_not_stop_a_command(tmp_path):
    (tmp_path / "keys.txt").write_text("a\nb\n")
    line = '"$0" -m entrosketch estimate keys.txt --save keys.esk >&- 2>&-'
    subprocess.run(["sh", "-c", line, sys.executable], cwd=tmp_path, check=True)
    assert (tmp_path / "keys.esk").exists()


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_whole_sentences_and_examples(name, capsys):
    parser = build_parser(name)
    with pytest.raises(SystemExit):
        parser.parse_args([name, "--help"])
    assert capsys.readouterr().out.count(f"\n  entrosketch {name}") >= 2
    actions = parser._subparsers._group_actions[0].choices[name]._actions
    helps = [action.help for action in actions if action.help != argparse.SUPPRESS]
    assert [text for text in helps if not (text[0].isupper() and text.endswith("."))] == []
