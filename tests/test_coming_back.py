"""What a quick return from an outage rests on."""

import sys

import pytest

from indexsmith.client import topic
from indexsmith.runtime.kafka import broker, submitter
from indexsmith.runtime.settings import Settings
from tools.processes import Background, ToolError, free_port, require_free

# With its memory to free, it takes a while to end.
_LISTENER = """
import socket, sys, threading, time
server, memory = socket.create_server(("127.0.0.1", int(sys.argv[1]))), b"x" * (200 << 20)
for _ in range(50):
    threading.Thread(target=time.sleep, args=(60,)).start()
print("ready", flush=True)
time.sleep(60)
"""


def test_a_killed_process_has_given_up_its_port_when_stop_returns(tmp_path):
    listener, port = Background(tmp_path, "listener"), free_port()
    listener.start([sys.executable, "-c", _LISTENER, str(port)])
    try:
        listener.wait_until(lambda: "ready" in listener.log.read_text())
        with pytest.raises(ToolError, match="in use"):
            require_free(port, "PORT")
    finally:
        listener.stop(kill=True)
    require_free(port, "PORT")


@pytest.mark.parametrize(
    ("module", "client", "connect"),
    [
        (submitter, "KafkaProducer", lambda: submitter.Submitter(Settings())),
        (broker, "KafkaConsumer", lambda: broker.LogReader(Settings())),
        (topic, "KafkaConsumer", lambda: next(topic.LevelsTopic("indexsmith", {}, None, "run:levels:0").read())),
    ],
)
def test_a_kafka_client_looks_for_a_lost_broker_every_second(monkeypatch, module, client, connect):
    def refuse(**options):
        raise ConnectionError(options)

    monkeypatch.setattr(module, client, refuse)
    with pytest.raises(ConnectionError) as refused:
        connect()
    assert refused.value.args[0]["reconnect_backoff_max_ms"] == 1000
