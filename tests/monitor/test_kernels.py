import ipaddress

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch import _native
from entrosketch.keys.key_column import addresses_of
from entrosketch.monitor.sampling.addresses import covering, enclosing, overlap
from entrosketch.monitor.sampling.rows import ROW
from entrosketch.monitor.windows.time_panes import _new_clock
from tests.monitor import twin

_TIMES = st.integers(-300, 300) | st.sampled_from([-(2**63), 2**63 - 1])


@given(st.lists(_TIMES, min_size=1), st.booleans(), st.integers(2, 50), st.integers(0, 80))
def test_panes_agree_with_the_twin(times, ordered, step, lateness):
    times = sorted(times[:-3]) + times[-3:] if ordered else times
    clock, found = _new_clock(), []
    for part in np.array_split(np.array(times), 2):
        starts, panes = np.empty((2, len(part)), np.int64)
        runs = _native.assign_panes(part, step, lateness, clock, starts, panes)
        found += np.repeat(panes[:runs], np.diff(starts[:runs], append=len(part))).tolist()
    assert found == twin.panes_of(times, step, lateness)


@given(
    st.lists(st.ip_addresses().map(str) | st.text("0123456789abcdef.: \0", max_size=50) | st.none())
)
def test_addresses_in_text_agree_with_the_standard_library(texts):
    def packed(text):
        try:
            address = ipaddress.ip_address(text or "")
        except ValueError:
            return bytes(16)
        return address.packed if address.version == 6 else bytes(10) + b"\xff\xff" + address.packed

    for kind in (pa.string(), pa.large_string()):
        found = addresses_of(pa.array(["x", "1.2.3.4", *texts], kind)[1:])
        assert found.tolist() == [packed(text) for text in ["1.2.3.4", *texts]]


def test_kernels_refuse_short_buffers():
    two, one = np.zeros(2, np.int64), np.zeros(1, np.int64)
    rows = np.zeros(2, ROW)

    def track(target=two, headers=rows, held=0, last=b""):
        _native.track_flows(two, two, target, headers, 0, 1, 1, rows, held, *[b""] * 7, last)

    track()
    calls = [
        lambda: _native.assign_panes(two, 10, 0, _new_clock(), one, two),
        lambda: _native.assign_panes(two, 10, 0, two, two, two),
        lambda: _native.assign_panes(two, 0, 0, _new_clock(), two, two),
        lambda: track(target=one),
        lambda: track(headers=one),
        lambda: track(held=3),
        lambda: track(last=one),
        lambda: _native.parse_addresses(b"1.2.3.4", np.array([0, 8]), two),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"short|bad|fit|outside"):
            call()


def test_prefixes():
    def network(text):
        return 0xFFFF << 24 | int(ipaddress.ip_address(text)) >> 8

    near = [network(f"10.1.{third}.0") for third in (4, 5, 6, 7)]
    networks = np.array([*near, network("192.0.2.0")], np.uint64)
    assert str(covering(networks, 0.8)) == "10.1.4.0/22"
    assert str(covering(networks, 1)) == "0.0.0.0/0"
    assert str(covering(np.array([0x20010DB8 << 32 | 7], np.uint64), 1)) == "2001:db8:0:7::/64"
    assert enclosing("10.1.4.0/24", "10.1.7.0/24") == "10.1.4.0/22"
    assert overlap("10.1.4.0/22", "10.1.7.9")
    assert not overlap("10.1.4.0/22", "2001:db8::1")
