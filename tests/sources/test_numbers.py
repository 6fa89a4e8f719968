import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrosketch.errors import InputError


def table(numbers, delimiter=";"):
    return f"k{delimiter}n\n" + "".join(f'a{delimiter}"{number}"\n' for number in numbers)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["1", "-2", "+3", "−4", "", " 5 "], [1, -2, 3, -4, None, 5]),
        (["1,5", "1,234"], [1.5, 1.234]),
        (["1.5", "1,234"], [1.5, 1234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "12,34,567"], [1234.5, 1234567]),
        (["1\u00a0234,5", "2 000", "3'000"], [1234.5, 2000, 3000]),
        (["1,5E+03", ",5"], [1500, 0.5]),
        (["1e3", "2."], [1000, 2]),
        ([str(2**63 - 1)], [2**63 - 1]),
        ([str(2**70)], [2.0**70]),
    ],
)
def test_numbers_as_people_write_them(read, written, meant):
    assert read(table(written), weight="n").values == meant


@pytest.mark.parametrize("delimiter", [";", "\t"])
@pytest.mark.parametrize("number", ["1.234", "1,234"])
def test_an_ambiguous_number_is_refused_until_the_mark_is_given(read, delimiter, number):
    content = table(["7", number], delimiter)
    with pytest.raises(InputError, match=f"line 3: '{number}' .* --decimal"):
        read(content, weight="n", skip_bad=True)
    other = ",.".replace(number[1], "")
    assert read(content, weight="n", decimal=number[1]).values == [7, 1.234]
    assert read(content, weight="n", decimal=other).values == [7, 1234]


def test_the_rest_of_the_file_is_evidence_too(read):
    assert read(table(["1.234"], ","), weight="n").values == [1.234]
    for content in (table(["1,234"], ","), "price;n\n2,50;1.234\n"):
        result = read(content, weight="n")
        assert result.values == [1234]
        assert result.warns("--decimal")


def test_early_evidence_holds_for_later_blocks(read, small_blocks):
    assert read(table(["0,5", *["1"] * 300, "1.234"]), weight="n").values[-1] == 1234


@pytest.mark.parametrize(
    "text", ["NaN", "inf", "1e999", "n/a", "#DIV/0!", "0x10", "5 kg", "1-2", "-", ".", "1,5", "１"]
)
def test_what_is_no_number_is_a_bad_row(read, text):
    content = table(["1.5", "2.5", text])
    with pytest.raises(InputError, match=r"line 4: .* is not a finite number"):
        read(content, weight="n")
    assert read(content, weight="n", skip_bad=True).values == [1.5, 2.5]


@settings(max_examples=60)
@given(
    cents=st.lists(st.integers(-(10**14), 10**14), min_size=1, max_size=5),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]),
)
def test_any_grouping_comes_back(read, cents, marks):
    amounts = [amount / 100 for amount in cents]
    written = [f"{amount:,.2f}".translate(str.maketrans(",.", marks)) for amount in amounts]
    assert read(table(written), weight="n").values == amounts
