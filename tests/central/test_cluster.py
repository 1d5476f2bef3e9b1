from argparse import Namespace

from tests.benchmarks.fleet import measure


def test_watch_ends_with_every_event_when_a_node_of_nats_is_killed(tmp_path):
    options = Namespace(sites=6, events=9, seconds=3, patience=90, kill="watch", resend=False)
    figures = measure(tmp_path, options)
    assert figures["equal_to_the_sites"], figures
    assert figures["printed"] == 54
    assert figures["notices"]["disconnected"]
