import socket
import subprocess
import sys

import pytest

from ryu_vswitch.lab import free_port

BUSY_APP = """
import signal
from {package}.base import app_manager
from {package}.lib import hub

class Busy(app_manager.{base}):
    def start(self):
        super().start()
        hub.spawn(self.work)

    def work(self):
        hub.sleep(0.01)
        signal.raise_signal(signal.{ending})
        print("the step was finished")

    def close(self):
        print("the app was closed")
"""


def run(*arguments):
    command = [sys.executable, "-m", "ryu_vswitch", "run", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_a_config_file_is_checked_offline(tmp_path):
    config = tmp_path / "ryu.conf"
    config.write_text("[DEFAULT]\nverbose = true\n[vswitch]\nheadroom = 10%\ntopology = ring,4\n")
    assert run("--config-file", config, "--check").returncode == 0
    config.write_text("[vswitch]\nhedroom = 10%\n")
    result = run("--config-file", config)
    assert (result.returncode, "did you mean headroom?" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "forwarding=perhaps"], "forwarding"),
        (["--api", "0.0.0.0:8080", "--check"], "api_token_file"),
        (["--topology", "absent.json", "--check"], "absent.json"),
        (["no_such_app"], "no_such_app"),
    ],
)
def test_bad_settings_stop_the_start(arguments, cause):
    result = run(*arguments)
    assert result.returncode == 2
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = run("--openflow", address, "--state", tmp_path)
    assert result.returncode == 2
    assert f"cannot listen for switches on {address}" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("package", "base", "ending"), [("ryu", "RyuApp", "SIGTERM"), ("os_ken", "OSKenApp", "SIGINT")]
)
def test_a_signal_in_the_middle_of_work_stops_it_cleanly(tmp_path, package, base, ending):
    pytest.importorskip(package)
    app = tmp_path / "busy.py"
    app.write_text(BUSY_APP.format(package=package, base=base, ending=ending))
    listeners = [f"--{name}=127.0.0.1:{free_port()}" for name in ("openflow", "api")]
    result = run("--framework", package.replace("_", "-"), "--state", tmp_path, *listeners, app)
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    assert result.stdout.splitlines() == ["the step was finished", "the app was closed"]
