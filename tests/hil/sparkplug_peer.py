"""Run in pysparkplug's environment: records a broker's Sparkplug traffic as JSON lines, decoded by it.

Each line of stdin is a topic on which to ask for a rebirth.
"""

import json
import sys

import pysparkplug as psp
from paho.mqtt.client import Client
from pysparkplug._protobuf import Payload

births = {}


def say(**record):
    print(json.dumps(record), flush=True)


def properties(metric):
    """pysparkplug's own classes leave these out, so they come from its generated protobuf module."""
    pairs = zip(metric.properties.keys, metric.properties.values, strict=True)
    return {key: [psp.DataType(v.type).name, getattr(v, v.WhichOneof("value"))] for key, v in pairs}


def on_message(client, userdata, got):
    _, _, kind, _, *device = got.topic.split("/")
    device = "".join(device)
    try:
        payload = psp.Message.from_mqtt_message(got, birth=births.get(device)).payload
    except Exception as error:
        return say(kind="unreadable", topic=got.topic, error=repr(error))
    if kind.endswith("BIRTH"):
        births[device] = payload
    raw = Payload.FromString(got.payload)
    metrics = [payload.bd_seq_metric] if kind == "NDEATH" else getattr(payload, "metrics", ())
    return say(
        kind=kind,
        topic=got.topic,
        device=device,
        qos=got.qos,
        seq=raw.seq if raw.HasField("seq") else None,
        timestamp=raw.timestamp,
        values={m.name: m.value for m in metrics},
        types={m.name: psp.DataType(m.datatype).name for m in raw.metrics if m.HasField("datatype")},
        times=[m.timestamp for m in metrics],
        nulls=[m.name for m in metrics if m.is_null],
        properties={m.name: properties(m) for m in raw.metrics},
    )


client = Client()
client.on_message, client.on_subscribe = on_message, lambda *_: say(kind="ready")
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("spBv1.0/plant/#", 1)
client.loop_start()
for line in sys.stdin:
    now = psp.get_current_timestamp()
    rebirth = psp.Metric(now, "Node Control/Rebirth", psp.DataType.BOOLEAN, value=True)
    client.publish(line.strip(), psp.NCmd(now, (rebirth,)).encode(include_dtypes=True))
