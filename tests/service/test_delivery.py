"""Delivery at least once, through outages, hangs, rate limits, full disks and kills."""

import itertools
import random

import pytest

from entrosketch.service.alerts import outbox
from tests.service.simulation import World

FLOOD = ("major", "syn")
FAULTS = ["is down", "hangs", "loses answers", "kills", 3, 70]  # a number is a Retry-After


def stir(world, draw, targets):
    for target, (severity, vector) in list(world.attacks.items()):
        if draw.random() < 0.25:
            del world.attacks[target]
        elif draw.random() < 0.3:
            world.attacks[target] = draw.choice([("major", vector), (severity, f"{vector}x")])
    if draw.random() < 0.6:
        world.attacks[next(targets)] = draw.choice(["minor", "major"]), "v"
    for receiver in world.receivers.values():
        if draw.random() < 0.2:
            receiver.fault = draw.choice([*FAULTS, None, None, None])


def heal(world, seconds):
    world.disk_is_full = False
    for receiver in world.receivers.values():
        receiver.fault = None
    world.run(seconds)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_after_any_faults_every_receivers_view_is_the_truth(seed, monkeypatch):
    draw, targets = random.Random(seed), (f"10.0.0.{n}" for n in itertools.count())
    least = draw.choice(["minor", "major"])
    world = World(monkeypatch, alert_updates=True, min_severity=least)
    for last in (False, False, True):
        for _ in range(25):
            stir(world, draw, targets)
            world.disk_is_full ^= draw.random() < 0.1
            if draw.random() < 0.1:
                world.restart(draw.choice([1, 30, 600]))
            world.run(draw.randint(1, 30))
        world.attacks = {} if last else world.attacks
        heal(world, 260)  # an alert that Alertmanager was last sent has expired by then
        for format, receiver in world.receivers.items():
            assert receiver.view == world.truth, format
    for format, receiver in world.receivers.items():
        told = {target for _, target, is_open in receiver.heard if is_open} - {""}
        assert told <= world.raised
        assert len(world.raised - told) <= receiver.summed_up, format
    ended = set()
    for key, _, is_open in world.receivers["json"].heard:
        assert not (is_open and key in ended)
        ended |= set() if is_open else {key}
    assert world.journal.failures.counts() == {}


def events(receiver):
    return [(target, is_open) for _, target, is_open in receiver.heard]


def fail_all(world, fault="is down"):
    for receiver in world.receivers.values():
        receiver.fault = fault


def test_a_long_outage_is_tried_every_half_minute_and_the_state_is_not_rewritten(monkeypatch):
    world = World(monkeypatch)
    fail_all(world)
    world.attacks = {"1.1": FLOOD}
    world.run(600)
    heal(world, 31)
    for receiver in world.receivers.values():
        pauses = [later - first for first, later in itertools.pairwise(receiver.tries)]
        assert (pauses[:7], max(pauses)) == ([1, 1, 2, 4, 8, 16, 30], 30)
        assert receiver.view == world.truth
    assert world.saves == 2
    assert "it will be tried again" in world.log.getvalue()
    assert "takes alerts again" in world.log.getvalue()


def test_after_an_outage_what_goes_on_comes_first_and_the_rest_is_summed_up(monkeypatch):
    world = World(monkeypatch)
    fail_all(world)
    for target in ("1.1", "1.2", "1.1", "1.3"):
        world.attacks = {target: FLOOD}
        world.run(30)
    heal(world, 31)
    for format, receiver in world.receivers.items():
        assert receiver.view == world.truth
        assert receiver.summed_up == (0 if format == "json" else 3)
    script = [is_open for target, is_open in events(world.receivers["json"]) if target == "1.1"]
    assert script == [True, False, True, False]
    assert [t for t, is_open in events(world.receivers["slack"]) if is_open] == ["1.3"]
    # The first is whichever had its turn when the receiver came back.
    assert all(("1.3", True) in events(world.receivers[f])[:2] for f in ("json", "pagerduty"))


@pytest.mark.parametrize("disk_is_full", [False, True])
def test_a_restart_repeats_nothing_that_was_accepted(disk_is_full, monkeypatch):
    world = World(monkeypatch, ["json", "slack"])
    world.disk_is_full = disk_is_full
    for world.attacks in ({"1.1": FLOOD}, {"1.1": FLOOD}, {}):
        world.run(15)
        world.restart()
    world.run(200)
    assert events(world.receivers["json"]) == [("1.1", True), ("1.1", False)]


@pytest.mark.parametrize(
    ("settings", "script", "chat"),
    [({}, 2, 4), ({"alert_updates": True}, 4, 4), ({"min_severity": "major"}, 2, 3)],
)
def test_who_hears_of_updates_and_of_minor_episodes(settings, script, chat, monkeypatch):
    world = World(monkeypatch, **settings)
    for attack in (("minor", "syn"), FLOOD, ("major", "ntp"), None):
        world.attacks = {"1.1": attack} if attack else {}
        world.run(12)
        for format in ("slack", "pagerduty", "alertmanager"):
            assert world.receivers[format].view == world.truth
    assert [len(world.receivers[format].heard) for format in ("json", "slack")] == [script, chat]


def test_an_alert_that_always_fails_holds_up_no_other_and_is_given_up_after_a_day(monkeypatch):
    world = World(monkeypatch, ["json"])
    script = world.receivers["json"]
    script.fault = lambda body: "crashes" if body["target"] == "6.6" else None
    for world.attacks in ({"6.6": FLOOD}, {"1.1": FLOOD}):
        world.run(100)
    assert script.view == world.truth
    for hours, given_up in ((23, {}), (2, {"webhook": 2})):
        world.now += hours * 3600
        world.run(100)
        assert world.journal.failures.counts() == given_up
    assert "crashes, after 24 h of trying; it is given up" in world.log.getvalue()


def test_a_brief_failure_leaves_the_alerts_as_they_are(monkeypatch):
    world = World(monkeypatch, ["slack"])
    world.attacks = {"1.1": FLOOD}
    world.pass_time(10)
    world.attacks = {}
    world.pass_time(10)
    fail_all(world)
    world.run(3)
    heal(world, 5)
    assert events(world.receivers["slack"]) == [("1.1", True), ("1.1", False)]


def test_an_episode_that_flares_up_between_restarts_on_a_full_disk_ends_again(monkeypatch):
    world = World(monkeypatch, ["pagerduty"])
    for world.attacks in ({"1.1": FLOOD}, {}, {"1.1": FLOOD}, {}):
        world.run(15)
        world.disk_is_full = True
        world.restart()
    world.run(200)
    assert events(world.receivers["pagerduty"]) == [("1.1", True), ("1.1", False)] * 2


def test_a_refusal_is_not_tried_again(monkeypatch):
    world = World(monkeypatch, ["slack"])
    fail_all(world, "refuses")
    world.attacks = {"1.1": FLOOD}
    world.run(100)
    assert len(world.receivers["slack"].tries) == 1
    assert "failed: refuses; it is given up" in world.log.getvalue()


def test_queues_stay_bounded_and_keep_what_is_open(monkeypatch):
    monkeypatch.setattr(outbox, "MAX_WAITING", 12)
    world = World(monkeypatch)
    world.attacks = {"1.0": FLOOD}
    world.run(15)
    fail_all(world)
    for number in range(60):
        world.attacks = {"1.1": FLOOD, f"2.{number}": FLOOD}
        world.run(10)
        assert max(len(courier.waiting) for courier in world.couriers) <= 12
    heal(world, 31)
    for format, receiver in world.receivers.items():
        assert receiver.view == world.truth
        assert receiver.summed_up == (0 if format == "json" else 59)
    assert "12 alerts are waiting already" in world.log.getvalue()


def test_a_new_receiver_hears_of_what_is_open(monkeypatch):
    world = World(monkeypatch)
    added = world.receivers.pop("pagerduty")
    world.restart()
    world.attacks = {"1.1": FLOOD}
    world.run(15)
    world.receivers["pagerduty"] = added
    world.restart()
    world.run(1)
    assert added.view == world.truth == [("1.1", *FLOOD)]
