"""The controller's database client against a real ovsdb-server, over TCP and TLS on loopback."""

import os
import shutil
import signal
import subprocess
from contextlib import closing, contextmanager
from types import SimpleNamespace

import eventlet
import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.control.engine.databases import Databases
from ryu_vswitch.dataplane.queues import RESERVED, UNRESERVED, PortQueues
from ryu_vswitch.lab import free_port, wait_for
from ryu_vswitch.ovsdb import database as database_module
from ryu_vswitch.ovsdb.client import DatabaseClient
from ryu_vswitch.ovsdb.diagnosis import why_unreachable
from ryu_vswitch.ovsdb.messages import Configured, Order, Tls
from tests.intents.store.test_etcd_security import certify
from tests.needs import skip_for

DPID, PORT = 0xAB, 7
QUEUES = PortQueues(20_000_000, ((RESERVED, 5_000_000), (UNRESERVED, 15_000_000)))
WRONG_CA = "has a certificate that ovsdb_ca does not vouch for"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One bridge with one port. No ovs-vswitchd runs, so its part is written in beforehand."""
    skip_for(not shutil.which("ovsdb-server") and "ovsdb-server is not installed")
    folder = tmp_path_factory.mktemp("ovsdb")
    env = {**os.environ, "OVS_RUNDIR": str(folder)}
    ca, ca_key = certify(folder, "ca", "-addext", "keyUsage=keyCertSign")
    signed = ["-CA", ca, "-CAkey", ca_key, "-addext", "basicConstraints=CA:FALSE"]
    cert, key = certify(folder, "switch", *signed)
    tls, stranger = Tls(*certify(folder, "ours", *signed)[::-1], ca), certify(folder, "stranger")
    ports = {"tcp": free_port(), "ssl": free_port()}

    def vsctl(words):
        command = ["ovs-vsctl", f"--db=unix:{folder}/db.sock", "--no-wait", "--timeout=240"]
        return subprocess.check_output([*command, *words.split()], env=env, text=True)

    subprocess.run(["ovsdb-tool", "create", folder / "conf.db"], check=True)
    command = ["ovsdb-server", folder / "conf.db", f"--remote=punix:{folder}/db.sock", "-voff"]
    command += [f"--remote=p{kind}:{port}:127.0.0.1" for kind, port in ports.items()]
    with subprocess.Popen([*command, "-p", key, "-c", cert, "-C", ca], env=env) as process:
        try:
            wait_for((folder / "db.sock").exists, "ovsdb-server", interval=0.01)
            vsctl(
                f"--retry add-br s1 -- set bridge s1 datapath_id={DPID:016x} -- add-port s1 eth"
                f" -- set interface eth ofport={PORT} -- set open_vswitch . cur_cfg=1000"
            )
            yield SimpleNamespace(
                process=process, ports=ports, tls=tls, stranger=stranger, vsctl=vsctl
            )
        finally:
            process.kill()


@contextmanager
def connected(address, tls):
    """Gives what the engine knows of the databases, and the answers to its orders."""

    def post(event):
        (answers.append if isinstance(event, Configured) else databases.read)(event)

    answers, client = [], DatabaseClient(post, tls)
    databases, thread = Databases([address], client.send), eventlet.spawn(client.serve)
    try:
        databases.connected(DPID, "::ffff:127.0.0.1")
        yield databases, answers
    finally:
        thread.kill()


def until(condition):
    with eventlet.Timeout(240):
        while not condition():
            eventlet.sleep(0.01)


@pytest.mark.parametrize("start", ["tcp:127.0.0.1", "ssl:{switch}"])
def test_queues_are_written_read_back_and_removed(server, start):
    kind = start[:3]
    tls = server.tls if kind == "ssl" else None
    with connected(f"{start}:{server.ports[kind]}", tls) as (databases, answers):
        until(lambda: databases.reaches(DPID))
        for queues, rates in [(QUEUES, ["min-rate=15000000", "min-rate=5000000"]), (None, [])]:
            serial = databases.order(DPID, {PORT: queues}, frozenset())
            until(lambda: answers)
            assert answers.pop() == Configured(serial, DPID, None)
            assert databases.bridges[DPID][PORT].queues == queues
            words = server.vsctl("--bare --columns=other_config list queue").split()
            assert sorted(word for word in words if word.startswith("min-rate")) == rates


def test_a_wrong_authority_is_named_in_the_ports_reason_and_in_the_log(server, caplog):
    tls, port = server.tls._replace(ca=server.stranger[0]), server.ports["ssl"]
    with connected(f"ssl:{{switch}}:{port}", tls) as (databases, _):
        until(lambda: caplog.messages)
        said = f"the database at ssl:127.0.0.1:{port} {WRONG_CA}"
        assert said in databases.why_away(DPID) and said in caplog.text
        assert not databases.reaches(DPID)


def test_the_command_names_it_too(server, capsys):
    files = f"--ovsdb-key {server.tls.key} --ovsdb-cert {server.tls.cert}"
    where = f"--ovsdb ssl:127.0.0.1:{server.ports['ssl']} --ovsdb-ca {server.stranger[0]}"
    assert main(f"queues rm {files} {where}".split()) != 0
    assert WRONG_CA in capsys.readouterr().err


def test_other_mistakes_are_named(server, tmp_path):
    tcp, ssl = (f"127.0.0.1:{port}" for port in server.ports.values())
    stranger = Tls(*server.stranger[::-1], server.tls.ca)
    assert why_unreachable(f"ssl:{ssl}", server.tls) is None
    assert "that it trusts ovsdb_cert" in why_unreachable(f"ssl:{ssl}", stranger)
    assert "whether it wants tcp: or ssl:" in why_unreachable(f"tcp:{ssl}", None)
    assert "whether it wants tcp: or ssl:" in why_unreachable(f"ssl:{tcp}", server.tls)
    assert "No such file" in why_unreachable(f"unix:{tmp_path}/db.sock", None)


def test_a_database_that_hangs_with_a_write_confirms_nothing_from_its_replica(server, monkeypatch):
    def answer_to(order):
        database.orders.append(order)
        answers = lambda: [e for e in database.run() if isinstance(e, Configured)]  # noqa: E731
        return wait_for(answers, "the answer", interval=0.01)[0]

    monkeypatch.setattr(database_module, "_PATIENCE_SECONDS", 0.1)
    with closing(database_module.Database(f"tcp:127.0.0.1:{server.ports['tcp']}")) as database:
        wait_for(lambda: list(database.run()) and database.is_up, "the database", interval=0.01)
        server.process.send_signal(signal.SIGSTOP)
        try:
            assert answer_to(Order(1, DPID, {PORT: QUEUES})).error
            # The replica agrees with this, but the first write is still to be carried out.
            assert answer_to(Order(2, DPID, {PORT: None})).error
        finally:
            server.process.send_signal(signal.SIGCONT)
