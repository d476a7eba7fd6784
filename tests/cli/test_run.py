import socket
import subprocess
import sys

import pytest

from ryu_vswitch.cli import manager_flags
from ryu_vswitch.errors import BadInput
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
    config.write_text("[DEFAULT]\nverbose = true\n[vswitch]\nheadroom = 10%\ntopology = linear,2,2")
    result = run("--config", config, "--check")
    assert (result.returncode, "note: the hosts are h1, h2" in result.stderr) == (0, True)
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
        (["--config-dir", "absent", "--check"], "absent, which is not a folder"),
        (["--ofp-switch-address-list", "s1"], "'s1' is not an IP address and port"),
        (["--log-config-file", __file__], "the log cannot be set up"),
    ],
)
def test_bad_settings_stop_the_start(arguments, cause):
    result = run(*arguments)
    assert result.returncode == 2
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("flag", ["--user-flags=absent.py", "--use-syslog"])
def test_a_flag_for_something_absent_is_refused(flag, monkeypatch):
    monkeypatch.setattr(manager_flags, "_SYSLOG", "absent", raising=False)
    with pytest.raises(BadInput, match="absent"):
        manager_flags.check_manager_flags([flag], "ryu")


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
    options = ["--framework", package.replace("_", "-"), "--topology", "linear,2,2", *listeners]
    # With no port to probe, the framework's own discovery waits without end.
    discovery = ["--observe-links", f"{package}.topology.switches"]
    result = run("--state", tmp_path, *options, *discovery, app)
    assert "linear,2,2: the hosts are h1, h2" in result.stderr
    assert (result.returncode, "Traceback" in result.stderr) == (0, False), result.stderr
    assert result.stdout.splitlines() == ["the step was finished", "the app was closed"]
