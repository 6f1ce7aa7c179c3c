"""A whole gateway: sends one day of one community, once the daemon has made its topics.

pip install confluent-kafka
python gateway.py localhost:9092 streamgchmm.events
"""

import json
import sys
from datetime import date, timedelta

from confluent_kafka import Producer

brokers, topic = sys.argv[1:]
producer = Producer(
    {
        "bootstrap.servers": brokers,
        "enable.idempotence": True,  # keeps the order through retries
        "partitioner": "murmur2_random",  # the daemon's own, so that it need not forward anything
        "compression.type": "zstd",
        "message.timeout.ms": 30_000,
    }
)
errors = []
yesterday = date.today() - timedelta(days=1)

for event in [
    {"type": "person", "person": "p1", "covariates": {"age": 20, "vaccinated": False}},
    {"type": "contacts", "a": ["p1", "p1"], "b": ["p2", "p3"], "minutes": [240, 15]},
    {"type": "symptoms", "person": "p1", "symptoms": {"fever": True, "cough": True}},
    {"type": "symptoms", "person": "p2", "symptoms": {"fever": False, "cough": False}},
    {"type": "test", "person": "p1", "positive": True, "kind": "pcr"},
    {"type": "close"},  # optional: the day's risks come now, not when the clock closes it
]:
    value = json.dumps(event | {"community": "hall", "day": yesterday.isoformat()})
    producer.produce(topic, value, key="hall", on_delivery=lambda error, _: errors.append(error))

producer.flush()
if any(errors):
    sys.exit(f"not all were delivered, and sending them all again is safe: {next(filter(None, errors))}")
