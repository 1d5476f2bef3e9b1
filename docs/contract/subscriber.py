"""Prints each alarm event once: python subscriber.py HOST PORT"""

import json
import sys

import paho.mqtt.client as mqtt

last = {}  # by site and stream; keep it in your database, in the transaction that stores the event


def on_message(client, userdata, message):
    event = json.loads(message.payload)
    alarm, seq = event["alarm"], event["seq"]
    key = alarm["site"], event["stream"]
    if seq > last.get(key, seq) + 1:
        print(f"{alarm['site']!r}: missed {last[key] + 1} to {seq - 1}", flush=True)
    if seq > last.get(key, 0):  # else it is a repeat
        print(seq, event["event"], [alarm[name] for name in ("site", "turbine", "summary")], flush=True)
        last[key] = seq


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "control-room", clean_session=False)  # a lasting session
client.on_connect = lambda client, *_: client.subscribe("windwarden/+/events/#", qos=1)
client.on_message = on_message
client.connect(sys.argv[1], int(sys.argv[2]))
client.loop_forever()
