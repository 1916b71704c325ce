"""Publishes packets for `stiffwatch ingest daq examples/shear.toml`. Put your recorder in `acquire`."""

import json
import random
import struct
import sys
import time
import uuid

import zmq

CHANNELS, RATE, ROWS = ["basement", "floor1", "floor2", "roof"], 100.0, 10


def acquire():
    """The next ROWS time steps, one after another, each with a value for every channel."""
    time.sleep(-time.time() % (ROWS / RATE))
    return [random.gauss(0, 0.1) for _ in range(ROWS * len(CHANNELS))]


socket = zmq.Context().socket(zmq.PUB)
socket.bind(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
header = {"version": 1, "run": uuid.uuid4().hex, "first": 0, "sample_rate": RATE, "channels": CHANNELS}
header |= {"unit": "cm/s2", "type": "float32"}  # or "counts" or "V", with a `sensitivity` for each channel
while True:
    values = acquire()
    header["utc"] = time.time() - ROWS / RATE
    socket.send_multipart([json.dumps(header).encode(), struct.pack(f"<{len(values)}f", *values)])
    header["first"] += ROWS
