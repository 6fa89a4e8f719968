"""-h is one screen of the usual flags, and --help has them all."""

import argparse
import re

import pytest

from entrosketch.cli.main import COMMANDS, build_parser
from entrosketch.sources.opening import FORMATS
from tests.support import run

TRAFFIC_FORMATS = {
    *("pcap", "nfcapd", "nfdump", "goflow2", "zeek", "vpc-flow"),
    *("access-log", "load-balancer", "w3c"),
}


@pytest.fixture(autouse=True)
def narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def shown(*words):
    done = run(*words)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def flags_of(command):
    actions = build_parser(command)._actions
    (commands,) = (a for a in actions if isinstance(a, argparse._SubParsersAction))
    return {flag for action in commands.choices[command]._actions for flag in action.option_strings}


def words_in(text):
    return set(re.findall(r"[\w-]+", text))


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_short_help_fits_one_screen_with_the_prompt(command):
    lines = shown(*command.split(), "-h").splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    assert any(line.startswith(f"  entrosketch {command}") for line in lines)


@pytest.mark.parametrize("command", COMMANDS)
def test_long_help_has_every_flag_and_short_help_points_to_it(command):
    not_for_spikes = {"--inner"} if command == "spikes" else set()
    assert flags_of(command) - words_in(shown(command, "--help")) == not_for_spikes
    short = {word for word in words_in(shown(command, "-h")) if word.startswith("--")}
    assert {"--help"} < short <= flags_of(command)


@pytest.mark.parametrize("command", ["estimate", "profile", "compare", "watch", "spikes"])
def test_a_command_offers_the_formats_that_it_reads(command):
    expected = set(FORMATS) - (TRAFFIC_FORMATS if command == "spikes" else set())
    listed = re.search(r"looks\s+like:([^.]+)\.", shown(command, "--help"))[1]
    assert words_in(re.sub(r"-\s+", "-", listed)) == expected
    refused = run(command, "a", "--format", "xml")
    assert refused.returncode == 2
    assert words_in(refused.stderr.partition("choose from")[2]) == expected


@pytest.mark.parametrize("name", FORMATS)
def test_what_spikes_no_longer_offers_still_parses(name):
    arguments = build_parser("spikes").parse_args(["spikes", "a", "--format", name, "--inner"])
    assert (arguments.format, arguments.inner) == (name, True)
