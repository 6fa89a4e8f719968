"""Every number that decides an alarm, with its reason.

tests/monitor/test_thresholds.py has a generated case for each, which goes wrong without it. Rates
are a second. *Evidence* is the logarithm of a Poisson likelihood ratio; see `cusum`.
"""

# --- Learning

LEARNING_WINDOWS = 5
"""The fewest that show what is usual. Until then only a blatant attack is named."""
THIN_WINDOW = 20
"""An entropy from fewer events is off by half a bit, so such windows are judged together."""
MEAN_WINDOWS = 60
"""How many windows a mean remembers: too many for an attack that builds up to be followed."""
PEAK_HALF_LIFE = 12 * 3600
"""Seconds. Hosts have habits, such as a nightly backup, that repeat within a day."""
PEAK_DELAY = 30
"""Windows before a new high counts as usual. Without it, a ramp would raise its own limit."""

# --- Evidence

LASTING_WINDOWS = 3
"""Real traffic is full of bursts of a window or two, so a small attack must last longer."""
LASTING_EVIDENCE = 7.0
"""Five strangers in each of three windows reach it, at a host that usually has none."""
INSTANT_EVIDENCE = 150.0
"""Fifty strangers at once reach it. So large an attack is named in its first window."""
LEAST_SHARE = 0.01
"""Of a window's events. Below it, a large link has some scan going on at all times."""

# --- Fan-in and fan-out: counts of distinct peers

UNSURE_PEERS = 4
"""Allowed where the feed cannot show that they went unanswered, as a new server's clients."""
PEERS_MARGIN = 1.5
"""Times its own peak. A busy server's strangers vary by far more than a Poisson count would."""
SERVED_PEERS = 100
"""Allowed if they were served, which is what a server is for."""
SCAN_PROBES = 4
"""Allowed to any source: a client retries its list of servers, and a traceroute some ports."""
PING_RATE = 2
"""Allowed too, since measurement projects ping every address from many places, in waves."""
AMPLIFIED_SIZE = 400
"""Bytes. Nobody reflects off replies that are as small as everyday DNS and NTP."""
TWO_WAY_SHARE = 0.8
"""With this share of its packets answered, a feed shows both directions, and silence counts."""

# --- Volume: counts of packets

PEAK_MARGIN = 2.0
"""Times the most that the busiest place has had. Downloads and backups vary by less."""
FEWEST_PACKETS = 50
"""That were really seen. A sample of one in a million is one piece of evidence, not a million."""
FAILING_RATE = 20
"""Packets that nobody wanted. A client that retries, or a few pings, send fewer."""
BULK_RATE = 1000
"""Packets of any kind. Calls and video streams, which may look unanswered, send fewer."""
BOTNET_SOURCES = 16
"""No source counts for more than the one of this rank, so that only many can make a botnet."""
TIMES_ALL_TRAFFIC = 3.0
"""What a botnet, or the clients of one web page, must send. File sharing reaches twice."""
FEW_CONVERSATIONS = 5
"""So many may be downloads or backups, whatever their size."""

# --- With no past to go by

FIRST_SIGHT_RATE = 100
"""Packets that nobody wanted. Monitors' pings and a dead server's clients are slower."""
ALONE_SHARE = 0.9
"""An input with so much for one host may be a capture of an attack alone."""
ALONE_RATE = 500
"""It is taken for one at this rate, if it ends before anything could be learnt."""
SPOOFED_RATE = 5000
"""And at once at this rate, if its sources never repeat, as a real server's clients would."""

# --- Outages

OUTAGE_CLIENTS = 5
"""A service with fewer in a window may lose them all by chance."""
STEADY_USE = 0.9
"""The share of windows in which it must have had clients, or an idle spell would be an outage."""
STILL_SERVED = 0.25
"""Of its usual clients. A service that answers fewer has stopped."""
RETRIES = 5
"""Times its usual load. Clients that retry send no more, so more than that is a flood."""

# --- Shifts

LARGE_CHANGE = 4.5
"""Times the usual events: five, less the noise of a count. Bursts of three or four are common."""
SHIFT_DEVIATIONS = (8.0, 5.5, 4.0)
"""Standard deviations, in the first, second and later windows of a run. They are far out for a
normal law, because real streams have heavy tails."""
LEAST_DEVIATION = 0.03
"""Bits. A perfectly steady column learns a deviation of 0, and any change would then ring."""
ONE_EVENT_DEVIATION = 2.5
"""An entropy from n events varies by sd(log2 p) / sqrt(n), and this is that sd for Zipf's law."""
CONVERSATION_BITS = 4.0
"""What a conversation may bring to any measured column, as sixteen ports or packet sizes do."""
NAMED_GAIN = 0.1
"""Of the window. A value that gained less cannot have moved an entropy enough."""

# --- Naming

MOST_VICTIMS = 6
"""A flood on more hosts than this is carpet bombing, and is named by its prefixes."""
RIVAL_SCANNERS = 4
"""So many sources that sweep one network at once are a flood with random ports or hosts."""
GROWN = 3.0
"""Times. Traffic that grew less is the victim's own, and an episode that did is no news."""
VECTOR_SHARE = 0.1
"""Of an attack. Less may be the victim's own stray packets, or errors from reflectors."""

# --- Episodes

CALM_WINDOWS = 3
"""An episode ends after so many windows without it, so that one dip does not split it."""
PAUSE_WINDOWS = 12
"""A flood waits longer, since attackers pulse. That is two minutes by default."""
LONGEST_PAUSE = 300
"""Seconds. With long windows, a flood that has stopped would otherwise stay open for hours."""
ACCEPT_SHIFT = 60
"""Windows after which a shift is the new normal: ten minutes by default."""
ACCEPT_ATTACK = 180
"""The same for a flood or a scan, so that a mistake does not stay open for ever."""
MAJOR_RATE = 1000
"""Packets. An episode of this size is major on any network."""
MAJOR_IF_DOMINANT = 50
"""So is one of this size, if it is also TIMES_ALL_TRAFFIC what is usual."""
PACKETS_A_REQUEST = 10
"""A web request costs about so many packets, and counts as them towards its severity."""
