import socketserver
import threading

import pytest

from sim_hw.contract import SensorContract, SensorHarness


class Reply(socketserver.BaseRequestHandler):
    def handle(self):
        self.request.sendall(str(self.server.value).encode())


class TestGauge(SensorContract):
    @pytest.fixture
    def harness(self, tmp_path):
        path, away = tmp_path / "gauge", tmp_path / "away"
        with socketserver.UnixStreamServer(str(path), Reply) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            yield SensorHarness(
                table={"driver": "gauge", "path": "gauge"},
                show=lambda value: setattr(server, "value", value),
                unplug=lambda: path.rename(away),
                replug=lambda: away.rename(path),
            )
            server.shutdown()
