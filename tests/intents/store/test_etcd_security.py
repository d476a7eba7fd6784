import base64
import contextlib
import subprocess
import sys
from dataclasses import replace

import pytest

from ryu_vswitch.errors import VSwitchError
from ryu_vswitch.intents.store import Election, EtcdAccess, EtcdStore
from ryu_vswitch.intents.store.gateway import Gateway
from ryu_vswitch.lab import free_port
from ryu_vswitch.lab.etcd import LocalEtcd, etcd_unavailable
from tests.needs import skip_for


def certify(folder, name, *options):
    command = [
        "openssl",
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
        "-nodes",
        "-days",
        "2",
    ]
    files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
    subprocess.run(
        [*command, *files, "-subj", f"/O={name}", *options],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    return str(folder / f"{name}.pem"), str(folder / f"{name}.key")


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A member that wants a client certificate, and a user allowed only our key prefix."""
    folder = tmp_path_factory.mktemp("tls")
    ca, ca_key = certify(folder, "ca", "-addext", "keyUsage=keyCertSign")
    signed = ["-CA", ca, "-CAkey", ca_key, "-addext", "basicConstraints=CA:FALSE"]
    cert, key = certify(folder, "server", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    (folder / "password").write_text("pass word\n")
    tls = EtcdAccess("", ca, *certify(folder, "client", *signed), "vs", str(folder / "password"))
    options = [f"--cert-file={cert}", f"--key-file={key}", f"--trusted-ca-file={ca}"]
    options += ["--client-cert-auth", "--bcrypt-cost=4", "--election-timeout=500"]
    start, end = (base64.b64encode(text).decode() for text in (b"/ryu-vswitch/", b"/ryu-vswitch0"))
    skip_for(etcd_unavailable())
    with LocalEtcd(1, options, tls) as etcd:
        with contextlib.closing(Gateway(etcd.access)) as admin:
            for name in ("root", "vs"):
                admin.call("auth/user/add", {"name": name, "password": "pass word"})
                admin.call("auth/role/add", {"name": name})
                admin.call("auth/user/grant", {"user": name, "role": name})
            permission = {"permType": "READWRITE", "key": start, "range_end": end}
            admin.call("auth/role/grant", {"name": "vs", "perm": permission})
            admin.call("auth/enable", {})
        yield etcd


def test_tls_and_a_password_work_and_a_lost_token_is_replaced(secured, take_over, closing):
    store, follower = take_over(secured.access), closing(EtcdStore(secured.access))
    follower.load()
    store.write({("intent", "a"): 1})
    assert follower.follow(30) == {("intent", "a"): 1}
    # Changing a user's password, even to the same one, voids the user's tokens.
    root = closing(Gateway(replace(secured.access, user="root")))
    root.call("auth/user/changepw", {"name": "vs", "password": "pass word"})
    store.write({("intent", "b"): 2})
    assert follower.follow(30) == {("intent", "b"): 2}


def test_wrong_credentials_are_named(secured, closing, tmp_path):
    (tmp_path / "wrong").write_text("guess")
    for change, reason in [
        ({"password_file": str(tmp_path / "wrong")}, "authentication failed"),
        ({"user": None, "password_file": None}, "denies access"),
        ({"urls": f"{secured.access.urls}/elsewhere"}, "permission denied"),
        ({"ca": certify(tmp_path, "stranger")[0]}, "CERTIFICATE_VERIFY_FAILED"),
        ({"cert": None, "key": None}, "client certificate"),
    ]:
        with pytest.raises(VSwitchError, match=reason):
            closing(EtcdStore(replace(secured.access, **change))).load()


def controller_command(access):
    names = ("ca", "cert", "key", "user", "password_file")
    return [
        *(sys.executable, "-m", "ryu_vswitch", "run", "--etcd", access.urls),
        *("--api", f"127.0.0.1:{free_port()}", "--openflow", f"127.0.0.1:{free_port()}"),
        *(f"--set=etcd_{name}={getattr(access, name)}" for name in names),
    ]


def test_a_controller_leads_with_its_credentials(secured, closing):
    """Its sockets, and so its TLS, are eventlet's."""
    access = replace(secured.access, urls=f"{secured.access.urls}/ryu-vswitch/own")
    election = closing(Election(access))
    with subprocess.Popen(controller_command(access), stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.startswith("leading") for line in process.stderr)
            assert election.leader()
            process.terminate()
            process.wait()
        finally:
            process.kill()
    assert election.leader() is None


def test_a_controller_that_etcd_turns_down_does_not_start(secured):
    command = controller_command(replace(secured.access, user="nobody"))
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 2
    assert "authentication failed" in ended.stderr and "Traceback" not in ended.stderr
