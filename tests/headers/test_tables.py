"""Header fields from logs and tables, as the monitor gets them."""

import json
import subprocess

import pytest

from entrosketch import summarize
from entrosketch.errors import InputError
from entrosketch.monitor import Watch
from entrosketch.monitor.reading.roles import AskedRoles
from entrosketch.sources.base import ReadOptions, Request
from entrosketch.sources.network.headers import KEY_MARKS, Mark, Reply
from entrosketch.sources.opening import open_source
from tests.captures.build import TCP, ethernet, ipv4, ipv6, pcap, rows_of, tcp, udp
from tests.flows.build import Flow, flow_sample, in_capture, records, sampled_header, sflow, v5
from tests.flows.test_inputs import NEW, OLD, lines
from tests.support import program


def described(path, **options):
    """For each row, the fields that are known; None for a table with no headers."""
    with open_source(path, ReadOptions(**options)) as source:
        reader = AskedRoles().resolved(source, timed=False).headers
        if reader is None:
            return None
        rows = []
        for piece in source.pieces([Request(name) for name in reader.columns]):
            for batch in piece():
                headers = reader.read(dict(zip(reader.columns, batch.arrays, strict=True)))
                rows += map(known, headers.fields)
        return rows


def known(header):
    row = {name: int(header[name]) for name, mark in KEY_MARKS.items() if header["marks"] & mark}
    return row | {"reply": header["reply"], "summed": bool(header["marks"] & Mark.SUMMED)}


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "input").write_bytes(data if isinstance(data, bytes) else data.encode())
        return tmp_path / "input"

    return save


SYN = {"src_port": 1234, "dst_port": 80, "protocol": 6, "tcp_flags": 2}
VPC = "srcaddr dstaddr srcport dstport protocol packets bytes action log-status tcp-flags\n"
CIC = (
    " Source IP, Source Port, Destination IP, Destination Port, Protocol, Total Fwd Packets,"
    " Total Backward Packets,Total Length of Fwd Packets,FIN Flag Count, SYN Flag Count,"
    " RST Flag Count, ACK Flag Count\n"
)
TABLES = {
    "own names": (
        "src_ip,dst_ip,src_port,dst_port,protocol,tcp_flags,size\nA,B,1234,80,tcp,S,44",
        {"size": 44, "summed": False},
    ),
    "silk": (
        "sIP|dIP|sPort|dPort|protocol|packets|bytes|flags\nA|B|1234|80|6|2|120| S",
        {"size": 60, "summed": True},
    ),
    "flags imply tcp": ("src,dst,sport,dport,flags\nA,B,1234,80,0x02", {}),
    "vpc rejected": (VPC + "A B 1234 80 6 1 44 REJECT OK 2", {"reply": Reply.NONE}),
    "vpc at work": (VPC + "A B 1234 80 6 10 4400 ACCEPT OK 2", {"tcp_flags": 0x1A, "reply": 0}),
    "cic unanswered": (CIC + "A,1234,B,80,6,1,0,0,0,1,0,0", {"reply": Reply.NONE}),
    "cic refused": (CIC + "A,1234,B,80,6,1,1,0,0,1,1,1", {"reply": Reply.REFUSED, "tcp_flags": 2}),
    "cic half open": (
        CIC + "A,1234,B,80,6,1,1,0,0,1,0,1",
        {"reply": Reply.HALF_OPEN, "tcp_flags": 2},
    ),
    "cic answered": (
        CIC + "A,1234,B,80,6,5,5,99,1,1,0,1",
        {"reply": Reply.ANSWERED, "tcp_flags": 19},
    ),
    "suricata": (
        '{"src_ip":"A","src_port":1234,"dest_ip":"B","dest_port":80,"proto":"TCP",'
        '"flow":{"pkts_toserver":1,"pkts_toclient":0},'
        '"tcp":{"tcp_flags":"c2","tcp_flags_ts":"c2"}}',
        {"tcp_flags": 0xC2, "reply": Reply.NONE},
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_by_their_usual_names(name, saved):
    text, expected = TABLES[name]
    head, _, row = text.rpartition("\n")
    row = row.replace("A", "10.0.0.1", 1).replace("B", "10.0.0.2", 1)
    found = described(saved(f"{head}\n{row}\n{row}\n".lstrip("\n")))[0]
    assert found.items() >= (SYN | expected).items()


@pytest.mark.parametrize(
    "text",
    [
        "client,path,protocol,size\n10.0.0.1,/,HTTP/1.1,512\n",
        "src_ip,dst_ip,src_port,dst_port\n10.0.0.1,10.0.0.2,1,2\n",
        "#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\tproto\tquery\n1\t::1\t1\t::2\tudp\ta\n",
    ],
    ids=["access log", "no protocol", "zeek's dns log"],
)
def test_other_tables_have_none(text, saved):
    assert described(saved(text)) is None


def test_swapped_ends_and_prefixes_have_none(saved):
    with open_source(saved(pcap([]))) as source:
        for asked in (AskedRoles(source="dst_ip", target="src_ip"), AskedRoles(target="dst_ip/24")):
            assert asked.resolved(source, timed=True).headers is None


def test_an_unreadable_field_is_a_warning_and_no_error(saved):
    watch = Watch(saved("time,src,dst,sport,proto\n1700000000,10.0.0.1,10.0.0.2,ssh,tcp\n"))
    assert [window.events for window in watch] == [1]
    assert "column 'sport' is named like a header field" in watch.warnings[0]


FRAMES = [
    ethernet(0x0800, ipv4(tcp(0x12), protocol=TCP)),
    ethernet(0x86DD, ipv6(tcp(0x02), protocol=TCP)),
    ethernet(0x0800, ipv4(udp(payload=bytes(8)), fragment=0x2000)),
    ethernet(0x0800, ipv4(bytes(8), fragment=2)),
    ethernet(0x0800, ipv4(b"\3\3" + bytes(6) + ipv4(udp()), protocol=1)),
]


def test_a_table_from_tshark_gives_what_the_capture_does(saved, tmp_path):
    fields = "frame.time_epoch ip.src ip.dst ipv6.src ipv6.dst ip.proto ipv6.nxt ip.len ipv6.plen "
    fields += "ip.ttl ipv6.hlim ip.flags.mf ip.frag_offset tcp.srcport tcp.dstport tcp.flags "
    fields += "udp.srcport udp.dstport icmp.type icmp.code"
    capture = saved(pcap(FRAMES, times=[(1_700_000_000, 0)] * 5))
    command = [program("tshark"), "-nr", capture, "-o", "ip.defragment:false", "-T", "fields"]
    command += ["-E", "header=y", "-E", "occurrence=f", *(f"-e{name}" for name in fields.split())]
    table = tmp_path / "packets.tsv"
    table.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    expected = described(capture)
    del expected[1]["fragment"]  # no IPv6 fragment header was exported
    assert described(table) == expected
    (window,) = Watch(table)
    assert (window.events, window.missing["ip.src"]) == (5, 0)


def test_exports_and_goflow_agree(saved):
    fields = [(8, 4), (7, 2), (11, 2), (4, 1), (6, 2), (2, 4), (1, 4)]
    rows = [
        ["10.0.0.1", 1234, 80, 6, 0x102, 2, 120],
        ["10.0.0.1", 1234, 80, 6, 0, 2, 120],
        ["10.0.0.1", 0, 0, 17, 0, 2, 3000],
        ["10.0.0.1", 0, 0x303, 1, 0, 2, 112],
    ]
    common = {"reply": 0, "summed": True}
    expected = [
        SYN | {"size": 60},
        {"src_port": 1234, "dst_port": 80, "protocol": 6, "size": 60},
        {"protocol": 17, "fragment": 2, "size": 1500},
        {"protocol": 1, "icmp_type": 3, "icmp_code": 3, "size": 56},
    ]
    expected = [row | common for row in expected]
    assert described(saved(in_capture([records(fields, *rows)])), flows=True) == expected
    names = "src_addr", "src_port", "dst_port", "proto", "tcp_flags", "packets", "bytes"
    assert (
        described(saved(lines(*(NEW | dict(zip(names, r, strict=True)) for r in rows)))) == expected
    )
    assert described(saved(lines(OLD | {"TCPFlags": 2})))[0]["tcp_flags"] == 2
    table = "ts,te,td,sa,sp,dp,pr,flg,ipkt,ibyt,da\n"
    table += "".join("0,0,0," + ",".join(map(str, row)) + ",10.0.0.2\n" for row in rows)
    assert described(saved(table)) == expected


def test_sflow_gives_what_the_capture_does_and_v5_its_flags(saved):
    expected = described(saved(pcap(FRAMES)))
    samples = sflow(*(flow_sample(1000, sampled_header(frame)) for frame in FRAMES))
    assert described(saved(in_capture([samples])), flows=True) == expected
    datagram = bytearray(v5([Flow(protocol=6)]))
    datagram[24 + 37] = 0x12
    assert described(saved(in_capture([bytes(datagram)])), flows=True)[0]["tcp_flags"] == 0x12


ZEEK = [
    {
        "proto": "tcp",
        "conn_state": "S1",
        "history": "Sh",
        "orig_pkts": 1,
        "orig_ip_bytes": 44,
        "resp_pkts": 3,
    },
    {"proto": "tcp", "conn_state": "REJ", "orig_pkts": 1, "orig_ip_bytes": 44, "resp_pkts": 1},
    {
        "proto": "udp",
        "conn_state": "S0",
        "history": "D",
        "orig_pkts": 2,
        "orig_ip_bytes": 200,
        "resp_pkts": 0,
    },
    {"proto": "icmp", "conn_state": "OTH", "orig_pkts": 1, "orig_ip_bytes": 84, "resp_pkts": 1},
]
ZEEK_ENDS = {"ts": 1.7e9, "id.orig_h": "::1", "id.orig_p": 8, "id.resp_h": "::2", "id.resp_p": 80}


def zeek_log(as_json):
    rows = [ZEEK_ENDS | row for row in ZEEK]
    if as_json:
        return lines(*rows)
    table = [
        ["#fields", *rows[0]],
        *([str(row.get(name, "-")) for name in rows[0]] for row in rows),
    ]
    return "".join("\t".join(row) + "\n" for row in table)


@pytest.mark.parametrize("as_json", [False, True])
def test_zeek_in_both_forms(as_json, saved):
    path = saved(zeek_log(as_json))
    replies = [Reply.HALF_OPEN, Reply.REFUSED, Reply.NONE, Reply.ANSWERED]
    assert [row["reply"] for row in described(path)] == replies
    with open_source(path) as source:
        assert (source.usual_lateness, "tcp_flags" in source.default_keys()) == (300, False)
        assert rows_of(source, "protocol", "tcp_flags", "size", "icmp_type") == [
            (6, 2, 44, None),
            (6, 2, 44, None),
            (17, None, 100, None),
            (1, None, 84, 8),
        ]
    assert next(summarize(path, "protocol", weight="size").answers()).total == 272


def test_zeek_json_may_lack_its_optional_fields(saved):
    path = saved(lines(ZEEK_ENDS | {"proto": "tcp", "conn_state": "S0"}))
    assert [window.events for window in Watch(path)] == [1]
    with pytest.raises(InputError, match="no column 'history'"):
        summarize(path, "history")


FIRST, LAST = "2023-11-14T22:13:05.000", "2023-11-14T22:13:21.000"
NFDUMP_RECORD = {"type": "FLOW", "first": FIRST, "last": LAST, "in_packets": 7, "proto": 17}
LAYOUTS = {
    "fast": "cnt,af,firstSeen,lastSeen,proto,srcAddr,srcPort,dstAddr,dstPort,flags,packets,bytes\n"
    "1,2,1699999985000,1700000001000,17,10.0.0.1,1,10.0.0.2,2,........,7,700\n"
    "2,10,1699999985000,1700000001000,17,::1,1,::2,2,........,7,700\n",
    "chosen": "srcAddr,dstAddr,inPackets,lastSeen\n10.0.0.1,10.0.0.2,7,1700000001.000\n"
    "::1,::2,7,1700000001.000\n",
    "reordered": "da;sa;ipkt;te\n10.0.0.2;10.0.0.1;7;1700000001\n::2;::1;7;1700000001\n",
    "json": json.dumps(
        [
            NFDUMP_RECORD | {"src4_addr": "10.0.0.1", "dst4_addr": "10.0.0.2"},
            NFDUMP_RECORD | {"src6_addr": "::1", "dst6_addr": "::2"},
        ],
        indent=1,
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_nfdumps_other_layouts(name, saved):
    (window,) = Watch(saved(LAYOUTS[name]))
    assert (window.start, window.total) == (1_700_000_000 * 10**9, 14)
    assert next(iter(window.entropy.values())).value == pytest.approx(1)


def test_a_folders_name_plays_no_role(tmp_path):
    folder = tmp_path / "time=2024-01-01" / "source=web"
    folder.mkdir(parents=True)
    (folder / "a.csv").write_text("ts,path,user\n1700000000,/,ann\n")
    (window,) = Watch(tmp_path)
    assert (window.start, list(window.entropy)) == (1_700_000_000 * 10**9, ["path", "user"])
