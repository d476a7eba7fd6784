"""`run` with other apps: each either starts, or gets one sentence that says what to do."""

import os
import subprocess
import sys

import pytest

from ryu_vswitch.lab import free_port
from tests.cli.test_run import run

APP = "from {0}.base import app_manager\n"
# Asks both web servers once they listen, and then ends the run.
VISITOR = """
import signal, urllib.request
from ryu.base import app_manager
from ryu.lib import hub

class Visitor(app_manager.RyuApp):
    def start(self):
        hub.spawn(self.visit)

    def visit(self):
        try:
            for place in ("8080/v1/drains", "8081/stats/switches"):
                print(urllib.request.urlopen("http://127.0.0.1:" + place).read().decode().strip())
            print(self.CONF.greeting)
        finally:
            signal.raise_signal(signal.SIGTERM)
"""
FLAGS = "from ryu import cfg\ncfg.CONF.register_cli_opt(cfg.StrOpt('greeting'))\n"


@pytest.mark.parametrize(
    ("source", "arguments", "remedy"),
    [
        (APP.format("ryu"), ["--framework", "os-ken"], "add --framework ryu"),
        ("import ryu.app.wsgi", ["--framework", "os-ken"], "add --framework ryu"),
        (APP.format("os_ken"), [], "add --framework os-ken"),
        ("print 'old'", [], "cannot be read as Python 3"),
        ("", ["--framework", "os-ken", "ryu.app.ofctl_rest"], "add --framework ryu"),
        ("", ["ryu.app.simple_switch"], "does not speak OpenFlow 1.3"),
        ("", ["ryu.app.rest_firewall", "--wsapi-port={free}"], "add --set first_table=1"),
        ("", ["ryu.app.ofctl_rest", "--wsapi-port={api}"], "our API is there"),
    ],
)
def test_what_cannot_run_gets_one_sentence(tmp_path, source, arguments, remedy):
    pytest.importorskip("ryu")
    app, api = tmp_path / "theirs.py", free_port()
    app.write_text(source)
    words = [word.format(api=api, free=free_port()) for word in arguments]
    flags = [word for word in words if not word.startswith("ryu.")]
    if any("wsapi" in flag for flag in flags):
        flags.append("--wsapi-host=127.0.0.1")
    listeners = [f"--api=127.0.0.1:{api}", f"--openflow=127.0.0.1:{free_port()}"]
    apps = [word for word in words if word.startswith("ryu.")]
    result = run("--state", tmp_path, *listeners, *flags, *apps, app)
    assert (result.returncode, "Traceback" in result.stderr) == (2, False), result.stderr
    assert remedy in result.stderr.splitlines()[-1]


@pytest.mark.skipif(os.geteuid() != 0, reason="the default ports need a network namespace")
def test_with_the_default_ports_ryus_web_server_moves_to_8081(tmp_path):
    pytest.importorskip("ryu")
    (tmp_path / "visitor.py").write_text(VISITOR)
    (tmp_path / "own_flags.py").write_text(FLAGS)
    command = [
        *("unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"),
        *(sys.executable, "-m", "ryu_vswitch", "run", "--state", "state", "--log-file", "log"),
        *("--user-flags", "own_flags.py", "ryu.app.ofctl_rest,visitor.py", "--", "--greeting=hi"),
    ]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.stdout.split() == ['{"drains":[]}', "[]", "hi"], result.stderr
    assert ":8081, since our API has port 8080" in (tmp_path / "log").read_text()
