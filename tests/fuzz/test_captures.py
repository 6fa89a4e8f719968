import contextlib
import random
import struct

import pytest

from entrosketch.errors import InputError
from tests.captures.build import capture, enhanced, pcap, rows_of, simple
from tests.captures.test_files import FRAME, MIXED
from tests.captures.test_packets import FRAMES
from tests.fuzz.sanitized import ROUNDS, fuzz


@pytest.mark.slow
def test_the_kernels_under_sanitizers(tmp_path):
    samples = []
    for index, (link, frame) in enumerate(FRAMES):
        big = index % 2
        order = "<>"[big]
        blocks = enhanced(frame, 2**60, order=order) + simple(frame, order=order)
        samples.append(struct.pack(">BH", big, link) + blocks)
        samples.append(struct.pack(">BH", 2 + big, link) + pcap([frame] * 2, order=order)[24:])
    assert (
        fuzz(
            "captures.c",
            ["traffic/frames.c", "traffic/dissect.c", "traffic/packets.c"],
            samples,
            tmp_path,
        )
        > ROUNDS / 2
    )


def test_altered_files_are_read_or_refused_with_an_input_error():
    chance, read = random.Random(1), 0
    for _ in range(2000):
        data = bytearray(chance.choice([MIXED, pcap([FRAME] * 2)]))
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(len(data))] = chance.choice([0, 1, 255, chance.randrange(256)])
        with contextlib.suppress(InputError):
            read += bool(rows_of(capture(bytes(data)), "time"))
    assert 500 < read < 1900
