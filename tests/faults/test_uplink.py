import signal
from contextlib import ExitStack

import pytest

from tests.faults.replay import EVENTS, LONG, Replay, heard, in_order
from tests.support.mqtt import Link, send, subscribed
from tests.support.programs import Mosquitto, wait_for

ROUNDS = 10 if LONG else 1
DAYS = 4 * ROUNDS + 1

pytestmark = pytest.mark.timeout(1800)


def test_a_killed_broker_gets_every_event_and_resend_makes_up_for_what_it_forgot(tmp_path, mosquitto):
    with Link(mosquitto.port) as link, ExitStack() as room:
        replay = Replay(tmp_path, DAYS, {"port": link.port, "commands": True})
        with replay.daemon():
            for _ in range(ROUNDS):
                link.on_event = lambda: mosquitto.stop() or True
                replay.play(2)
                replay.wait_until_judged()
                wait_for(lambda: mosquitto.process.poll() is not None)
                assert replay.outbox
                link.on_event = lambda: True
                mosquitto.start()
                replay.play(2)
                replay.wait_until_judged()
                wait_for(lambda: not replay.outbox)
            replay.finish()
            acknowledged = set(link.acknowledged)
            messages = room.enter_context(subscribed(mosquitto.port, EVENTS))
            send(mosquitto.port, "windwarden/hill/commands", {"id": "1", "command": "resend", "seq": 1})
            wait_for(lambda: len(heard(messages)) >= len(acknowledged))
        assert acknowledged == set(range(1, replay.verify(messages) + 1))
    assert in_order(messages)


def test_a_silently_dead_link_loses_nothing(tmp_path, mosquitto):
    with Link(mosquitto.port) as link, subscribed(mosquitto.port, EVENTS) as messages:
        replay = Replay(tmp_path, DAYS, {"port": link.port, "timeout": "1s"})

        def fall_silent():  # between an event and its PUBACK
            link.silent = True
            return True

        with replay.daemon():
            for _ in range(ROUNDS):
                link.on_event, link.swallowed = fall_silent, 0
                replay.play(4)
                replay.wait_until_judged()
                wait_for(lambda: link.swallowed and not replay.meta("health")["mqtt"]["connected"])
                assert replay.outbox
                link.on_event, link.silent = lambda: True, False
                wait_for(lambda: not replay.outbox)
            replay.finish()
        assert "no answer within 1 s" in replay.log
        replay.verify(messages)
    assert in_order(messages)


def test_a_broker_that_refuses_holds_events_back_and_loses_none(tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic readwrite #\n")

    def refusal():
        return (replay.meta("health") or {"mqtt": {}})["mqtt"].get("error") or ""

    with (
        Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as broker,
        subscribed(broker.port, EVENTS) as messages,
    ):
        replay = Replay(tmp_path, DAYS, {"port": broker.port, "version": 5})
        for _ in range(ROUNDS):
            acl.write_text("topic read #\ntopic write windwarden/hill/status\ntopic write windwarden/hill/active/#\n")
            broker.process.send_signal(signal.SIGHUP)
            with replay.daemon() as daemon:
                replay.play(4)
                replay.wait_until_judged()
                wait_for(lambda: "Not authorized" in refusal() and "Not authorized" in replay.log)
                daemon.kill()
            assert replay.outbox
            acl.write_text("topic readwrite #\n")
            broker.process.send_signal(signal.SIGHUP)
            with replay.daemon():
                wait_for(lambda: not replay.outbox and not refusal())
        with replay.daemon():
            replay.finish()
        replay.verify(messages)
    assert in_order(messages)
