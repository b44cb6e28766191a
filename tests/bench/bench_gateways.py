"""The running agent beside mqtt-io, which publishes mock readings at QoS 0 and judges nothing."""

import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from sim_hw.broker import Broker
from tests.bench.bench_agent import cpu_seconds, resident_mib, running, write_config
from tests.bench.harness import peer_python, row

SAMPLE = 100  # one topic in this many is listened to, so that the subscriber is no bottleneck


@contextmanager
def mqtt_io(folder, broker, sensors):
    path = Path(folder, "mqtt-io.yml")
    path.write_text(
        f"mqtt: {{host: 127.0.0.1, port: {broker.port}, topic_prefix: io}}\n"
        "options: {install_requirements: no}\n"
        "logging: {version: 1, root: {level: ERROR}}\n"
        "sensor_modules: [{name: mock, module: mock}]\n"
        "sensor_inputs:\n"
        + "".join(f"  - {{name: s{n}, module: mock, interval: 1}}\n" for n in range(sensors))
    )
    command = [peer_python("mqtt-io", "mqtt-io==2.7.*"), "-m", "mqtt_io", path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process, [f"io/sensor/s{n}" for n in range(0, sensors, SAMPLE)]
        finally:
            process.kill()


@contextmanager
def sparewatch(folder, broker, values):
    """1,000 pairs, at the period that gives that many values a second."""
    with running(
        "-m", "agent", "run", write_config(folder, broker.url, 1000, f"{1000 / values}s")
    ) as process:
        yield process, [f"sparewatch/bench/g{n}/value" for n in range(0, 1000, SAMPLE)]


def measure(gateway, folder, asked, seconds=10):
    """Live values a second, CPU microseconds for each, and resident MiB at the end."""
    with Broker() as broker, gateway(folder, broker, asked) as (process, topics):
        subscriber = broker.subscribe(*topics)
        subscriber.wait_for("#", lambda message: True, timeout=900)  # mqtt-io takes minutes to start
        time.sleep(5)
        start, cpu, count = time.monotonic(), cpu_seconds(process), len(subscriber.messages)
        time.sleep(seconds)
        values = SAMPLE * (len(subscriber.messages) - count)
        spent = cpu_seconds(process) - cpu
        return values / (time.monotonic() - start), spent / values * 1e6, resident_mib(process)


def main():
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = (measure(gateway, folder, 1000)[1] for gateway in (sparewatch, mqtt_io))
        row(
            "1,000 values a second: CPU per value",
            f"{ours:.0f} µs",
            f"mqtt-io {theirs:.0f} µs",
            "below the peer",
        )
        ours = max(measure(sparewatch, folder, asked)[0] for asked in (20_000, 50_000, 100_000))
        # Its shortest interval is a second, so more load means more sensors.
        theirs = max(measure(mqtt_io, folder, asked)[0] for asked in (3000, 4000))
        row("Most values sustained, a second", f"{ours:,.0f}", f"mqtt-io {theirs:,.0f}", "2 × the peer")


if __name__ == "__main__":
    main()
