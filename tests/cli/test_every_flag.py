"""Every reading flag, on every kind of input and in every command, takes effect or is told of.

Flags, formats and commands are found by looking, so a new one joins the matrix by itself.
"""

import io
from contextlib import redirect_stderr, suppress
from functools import cache
from itertools import islice, product

import pytest

from entrosketch import InputError, compare, profile, summarize
from entrosketch.cli import main as command_line
from entrosketch.cli.repeats import overridden
from entrosketch.monitor import Watch
from entrosketch.service.listener import watched_inputs
from entrosketch.sources.base import READ_OPTION_NAMES, ReadOptions
from entrosketch.sources.inputs import Inputs
from entrosketch.sources.opening import FORMATS
from entrosketch.sources.option_use import TAKEN_BY, OptionUse
from entrosketch.spikes import spike_entropy
from tests import support
from tests.cli.samples import ROWS, SAMPLES, SPIKES, table

parser_of = cache(command_line.build_parser)


def flags_of(command):
    (commands,) = (a for a in parser_of(command)._actions if a.dest == "command")
    return [action for action in commands.choices[command]._actions if action.option_strings]


def reading_flags(command):
    # The unit of spike times is that command's own, and is in every run below.
    own = {"time_unit"} if command == "spikes" else set()
    return [flag for flag in flags_of(command) if flag.dest in set(READ_OPTION_NAMES) - own]


READING_COMMANDS = [command for command in command_line.COMMANDS if reading_flags(command)]

# Values that would change the answer if they were obeyed. Any other flag gets 1.
VALUES = {
    "format": "pcap",
    "encoding": "utf-16",
    "delimiter": "|",
    "quote": "'",
    "nulls": "53",
    "escape": "backslash",
    "comment": "2",
    "skip_rows": "4",
    "decimal": ",",
    "sheet": "other",
    "records": "other",
    "orient": "columns",
    "names": "n,key",
    "table_version": "-1",
    "exporters": "203.0.113.1",
    "sampling_rates": "7",
    "time_unit": "us",
    "time_format": "%Y",
    "timezone": "Asia/Tokyo",
}
LATER = "2024-03-02T10:00:09"
# Some flags show only on an input with such a last row.
LAST_ROWS = {
    "skip_bad": [(LATER, "x", "many")],
    "quote": [(LATER, "x", "'7'")],
    "escape": [(LATER, "x", r"7\.5")],
    "delimiter": [(LATER, "x", "7|8")],
    "short_rows": [(LATER,)],
    "keep_totals": [("Total", "", "80"), ("0", "Total", "80")],
}
# These ask for the reading that the sample gets anyway. Only a fault would show skip_bad.
ALREADY_SO = {
    ("flows", "flows"),
    ("flows", "goflow2"),
    ("delimiter", "lines"),
    ("skip_bad", "nfcapd"),
}
IDLE = {}


def words_of(flag, kind):
    name, sample = flag.option_strings[-1], SAMPLES[kind]
    if flag.dest == "where":
        return [name, f"{sample.key or 'key'}=53"]
    if flag.dest == "format" and kind in ("pcap", "flows"):
        return [name, "csv"]
    if (flag.dest, kind) == ("comment", "zeek"):
        return [name, "1"]
    return [name] if flag.nargs == 0 else [f"{name}={VALUES.get(flag.dest, '1')}"]


def question(command, path, sample):
    columns = ["--key", sample.key] if sample.key else []
    columns += ["--weight", sample.number] if sample.number else []
    if command == "spikes":
        columns = ["--time", sample.number] if sample.number else []
        columns += ["--length", "1", "--bin", "2ms", *["--time-unit", "ms"] * (path.name != "nwb")]
    more = {"compare": [path], "watch": ["--window", "100events"]}.get(command, [])
    return [command, path, *more, *columns, *sample.flags, "--json"]


def outcome(*words):
    done = support.run(*words)
    return done.returncode, done.stdout, done.stderr


def is_told(words, errors):
    flag = words[0].partition("=")[0]
    return any(f" {flag} " in line for line in errors.splitlines() if ": warning: " in line)


def is_tried(command, kind):
    if kind == "workbook":  # each run starts a process, and its rows then go the way of CSV's
        return command == "estimate"
    if kind == "saved":
        return command in ("profile", "compare")
    return kind != "flows" if command == "spikes" else SAMPLES[kind].key is not None


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    @cache
    def written(kind, last_row=None):
        path = tmp_path_factory.mktemp("sample") / kind
        SAMPLES[kind].write(path, [*ROWS, last_row] if last_row else ROWS)
        return path

    return written


@pytest.fixture(autouse=True)
def _one_parser(monkeypatch):
    monkeypatch.setattr(command_line, "build_parser", parser_of)


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        (command, kind) if kind == "csv" else support.slow(command, kind)
        for command, kind in product(READING_COMMANDS, SAMPLES)
        if is_tried(command, kind)
    ],
)
def test_no_reading_flag_is_ignored_in_silence(written, command, kind):
    sample = SAMPLES[kind]

    @cache
    def run(last_row=None, *words):
        return outcome(*question(command, written(kind, last_row), sample), *words)

    def shows(dest, words):
        rows = [None, *LAST_ROWS.get(dest, ())]
        return (dest, kind) in ALREADY_SO or any(run(row, *words) != run(row) for row in rows)

    assert run()[0] == 0, run()[2]
    flags = {flag.dest: words_of(flag, kind) for flag in reading_flags(command)}
    # For speed, those that only warn on this kind of input go together. Each must be named.
    idle = [word for dest in IDLE.get(kind, ()) for word in flags.get(dest, ())]
    together = run(None, *idle)[2]
    alone = {dest: words for dest, words in flags.items() if not is_told(words, together)}
    assert [words for dest, words in alone.items() if not shows(dest, words)] == []
    IDLE.setdefault(kind, [d for d, words in alone.items() if is_told(words, run(None, *words)[2])])


def test_every_format_has_a_sample():
    assert set(FORMATS) | set(TAKEN_BY) <= {*SAMPLES, "pcapng", "frame", "database"}


def test_every_keyword_has_a_flag():
    assert {flag.dest for flag in reading_flags("estimate")} == set(READ_OPTION_NAMES)


FRAME = table(ROWS)
PROFILE = profile(FRAME, "key")
IN_MEMORY = {
    "summarize": lambda **options: summarize(FRAME, "key", weight="n", **options),
    "profile": lambda **options: profile(FRAME, "key", weight="n", **options),
    "compare": lambda **options: compare(FRAME, FRAME, "key", weight="n", **options),
    "compare profiles": lambda **options: compare(PROFILE, PROFILE, **options),
    "Watch": lambda **options: Watch(FRAME, "key", weight="n", window="9events", **options),
    "spikes": lambda **options: spike_entropy(SPIKES, time_unit="ms", lengths=1, **options),
    "table of spikes": lambda **o: spike_entropy(FRAME, time="n", time_unit="ms", lengths=1, **o),
}


@pytest.mark.parametrize("call", IN_MEMORY)
def test_no_keyword_is_ignored_in_silence(call):
    def told(**options):
        try:
            result = IN_MEMORY[call](**options)
            rows = result.answers() if call == "summarize" else getattr(result, "results", result)
            return [row.to_dict() for row in rows], result.warnings
        except InputError as error:
            return str(error)

    plain, silent = told(), []
    for flag in reading_flags("spikes" if "spikes" in call else "estimate"):
        given = vars(parser_of("estimate").parse_args(["estimate", *words_of(flag, "csv")]))
        # Only a bad row would show skip_bad, which files have shown already.
        if flag.dest != "skip_bad" and told(**{flag.dest: given[flag.dest]}) == plain:
            silent.append(flag.dest)
    assert silent == []


@pytest.mark.parametrize(
    ("kind", "words", "status"),
    [
        ("parquet", "--delimiter=; --encoding=latin1 --no-header --skip-rows=0 --names=a,b,c", 0),
        ("parquet", "--names=time,n,key", 1),
        ("parquet", "--skip-rows=2", 1),
        ("csv", "--sheet=2 --records=a --inner --timezone=Asia/Tokyo", 0),
        ("csv", "--exporter=192.0.2.1", 1),
        ("saved", "--where=key=x", 1),
    ],
)
def test_the_harmless_warn_and_the_others_are_refused(written, kind, words, status):
    asked = question("profile", written(kind), SAMPLES[kind])
    found, out, err = outcome(*asked, *words.split())
    assert (found, out) == (status, "" if status else outcome(*asked)[1])
    assert all(f" {word.partition('=')[0]} " in err for word in words.split())


@pytest.mark.parametrize("command", ["estimate", "compare"])
def test_a_flag_may_be_meant_for_only_one_of_the_inputs(tmp_path, written, command):
    (titled := tmp_path / "a.csv").write_text("Report\n" + written("csv").read_text())
    files = [written("parquet"), titled]
    status, _, err = outcome(command, *files, "--key=key", "--skip-rows=1", "--delimiter=,")
    assert (status, "did nothing" in err) == (0, False)


@pytest.mark.parametrize("command", READING_COMMANDS)
def test_a_condition_on_no_column_is_an_error(written, command):
    status, _, err = outcome(*question(command, written("csv"), SAMPLES["csv"]), "--where=nosuch=1")
    assert (status, "nosuch" in err) == (1, True)


def test_an_empty_file_excuses_a_flag_only_if_it_is_alone(tmp_path, written):
    (empty := tmp_path / "empty").touch()
    assert outcome("estimate", empty, "--skip-rows=1", "--where=key=x")[0] == 0
    assert outcome("estimate", empty, written("parquet"), "--skip-rows=1")[0] == 1


def test_an_option_that_nobody_has_listed_is_refused():
    use = OptionUse({"every_other_row": True})
    with pytest.raises(InputError, match="--every-other-row cannot be used"):
        use.note("a.csv", "csv input", TAKEN_BY["csv"])


def test_a_socket_tells_at_once():
    def opened(**options):
        with Inputs(watched_inputs(["udp://127.0.0.1:0"]), ReadOptions(**options)) as inputs:
            inputs.first()
            return inputs.warnings

    assert len(opened(delimiter=";", timezone="Asia/Tokyo", nulls=["NA"], flows=True)) == 3
    for options in ({"where": "dst_port=53"}, {"nulls": ["0"]}):
        with pytest.raises(InputError, match="cannot be used with a socket"):
            opened(**options)


@pytest.mark.parametrize("command", command_line.COMMANDS)
def test_every_flag_keeps_both_its_values_or_warns(command):
    parser = parser_of(command)
    needed = {"compare": "a b", "merge": "a", "spikes": "a", "plan": "--error 1"}.get(command, "")

    def parsed(*words):
        with redirect_stderr(io.StringIO()), suppress(SystemExit):
            return parser.parse_args([command, *needed.split(), *words])

    for flag in (flag for flag in flags_of(command) if flag.nargs != 0):
        tried = flag.choices or "2 3 0.5 0.25 1ms 2ms a=time b=time bin spike 1,2 1,3".split()  # noqa: SIM905
        words = (f"{flag.option_strings[0]}={value}" for value in tried)
        first, last = islice(filter(parsed, words), 2)
        both = parsed(first, last)
        is_lost = getattr(both, flag.dest) == getattr(parsed(last), flag.dest)
        assert is_lost == any(flag.option_strings[0] in line for line in overridden(both)), last


def test_the_last_value_is_used_and_named(written):
    asked = ["estimate", written("csv"), "--key=key", "--json"]
    _, out, err = outcome(*asked, "--weight=key", "--weight=n", "--no-header", "--header")
    assert out == outcome(*asked, "--weight=n")[1]
    assert "--weight is given more than once; only the last, n, is used" in err
    assert "only the last, --header, is used" in err
    assert "more than once" not in outcome(*asked, "--weight=n", "--weight=n")[2]


@pytest.mark.parametrize(
    ("kind", "words", "warning"),
    [
        ("flows", "--sampling-rate=7 --sampling-rate=9", "--sampling-rate 9 did nothing"),
        ("csv", "--parse=n=time --parse=n=number", "only the last, number, is used"),
    ],
)
def test_two_rules_for_one_thing(written, kind, words, warning):
    assert (
        warning in outcome(*question("estimate", written(kind), SAMPLES[kind]), *words.split())[2]
    )
