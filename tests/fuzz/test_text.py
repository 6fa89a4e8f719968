import pytest

from tests.fuzz.sanitized import NATIVE, ROUNDS, fuzz

TABLE = (
    'key,name,n\r\n\ufeffa,"b ""c""\nd",-\n# note\n"x,y", z ,1\nname,key,n\n' + "one,two,3\n" * 8
)
RECORD = r'{"a":{"b":-0.50e+3,"0":[1.250,NaN]},"k":"\ud83d\ude00\n","\u00e9":true,"":{"1":null}}'
ENTRY = '::1 - al [29/Feb/2024:23:59:07 -0730] "GET /a\\"b HTTP/1.1" 200 - "http://r/" "U (x)"\n'
SAMPLES = [
    *(f"d{TABLE.replace(',', delimiter)}" for delimiter in ",\t "),
    f"j{RECORD}\n// note\n\ufeff{RECORD},\n",
    f'j[{RECORD}, ["x", 0.00001], "text", -Infinity]',
    'j{"a":' + "[" * 130 + "]" * 130 + "}",
    'j{"a":{"' + "k" * 4093 + '":1,"\\n' + "k" * 4091 + '":1}}',
    f"a{ENTRY}host:80 10.0.0.1, {ENTRY}",
    "a" + ENTRY.replace("::1 - al", "h - -")[:-22],
]


@pytest.mark.slow
def test_the_scanners_under_sanitizers(tmp_path):
    kernels = sorted(NATIVE.glob("text/*.c"))
    samples = [sample.encode() for sample in SAMPLES]
    # These rounds cost several times those of the other targets.
    rounds = ROUNDS // 10
    assert fuzz("text.c", kernels, samples, tmp_path, rounds) > rounds / 2
