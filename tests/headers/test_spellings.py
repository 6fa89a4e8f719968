import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch.sources.network.headers import Flag, Reply, connections, spellings
from entrosketch.sources.network.headers.spellings import ABSENT, UNREADABLE, parsed


@pytest.mark.parametrize(
    "text",
    [
        *("18", "18.0", " 0x12", "0x0012", "0x012 (SYN, ACK)", "0x0012,0x0002"),
        *("SA", "as", ".A..S.", "...A..S.", " S  A   ", "***A**S*", "·······A··S·", "[S.]"),
        *("SYN,ACK", "syn-ack", "SYN|ACK", "SYNACK", '["SYN","ACK"]'),
    ],
)
def test_a_syn_ack_however_it_is_written(text):
    assert spellings.tcp_flags(text) == 18


@given(st.integers(0, 255))
def test_any_flags_as_letters_or_words(value):
    places = "".join(c if value & 128 >> n else "." for n, c in enumerate("CEUAPRSF"))
    words = ",".join(flag.name for flag in Flag(value))
    assert spellings.tcp_flags(places) == spellings.tcp_flags(words) == value


@given(st.text("-0129.,:eExXdMinfaS^ (²٣\0", max_size=12))
def test_no_text_makes_a_parser_fail(text):
    for parser in (
        *(spellings.number, spellings.count, spellings.milliseconds, spellings.icmp_in_port),
        *(spellings.protocol, spellings.tcp_flags, connections.of_history, connections.of_state),
    ):
        assert parsed(pa.array([text]), parser)[0] >= UNREADABLE


@pytest.mark.parametrize(
    ("parser", "texts", "expected"),
    [
        (spellings.protocol, ["TCP", "udp", "6", "IPv6-ICMP", "ICMP (1)"], [6, 17, 6, 58, 1]),
        (spellings.protocol, ["HTTP/1.1", "-", None], [UNREADABLE, ABSENT, ABSENT]),
        (
            spellings.count,
            ["1,234", "1.234.567", "1.2 M", "1 000", "3e2"],
            [1234, 1234567, 1200000, 1000, 300],
        ),
        (spellings.number, ["53", "0x35", "53,1900", "True", "https"], [53, 53, 53, 1, UNREADABLE]),
        (spellings.port, ["49,642", "49.642", "49 642", "443.0"], [49642, 49642, 49642, 443]),
        (spellings.milliseconds, ["0.108", "1,5", "1d 00:01:00.5"], [108, 1500, 86_460_500]),
    ],
)
def test_columns_of_text(parser, texts, expected):
    assert parsed(pa.array(texts), parser).tolist() == expected


def test_typed_columns():
    assert parsed(pa.array([6.0, float("nan"), None, -1]), spellings.number).tolist() == [
        6,
        -1,
        -1,
        -1,
    ]
    assert parsed(pa.array([True, False]), spellings.number).tolist() == [1, 0]
    assert parsed(pa.array([["SYN", "ACK"], None]), spellings.tcp_flags).tolist() == [18, ABSENT]


@pytest.mark.parametrize(
    ("history", "sent", "answered", "reply"),
    [
        ("ShADadfF", 0x1B, 0x1B, Reply.ANSWERED),
        ("Dd", 0x18, 0x18, Reply.ANSWERED),
        ("S", 2, 0, Reply.NONE),
        ("A", 0x10, 0, Reply.NONE),
        ("SrR", 6, 4, Reply.REFUSED),
        ("Sh", 2, 0x12, Reply.HALF_OPEN),
        ("ShR", 6, 0x12, Reply.HALF_OPEN),
        ("^hR", 4, 0x12, Reply.REVERSED),
        ("^d", 0, 0x18, Reply.REVERSED),
        ("C", 0, 0, Reply.UNKNOWN),
    ],
)
def test_zeek_histories(history, sent, answered, reply):
    assert connections.of_history(history).to_bytes(3, "little") == bytes([sent, answered, reply])
