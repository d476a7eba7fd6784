import ssl

import pytest

from ryu_vswitch.api.server import ApiServer
from ryu_vswitch.api.tokens import read_tokens
from ryu_vswitch.client import Client, Denied
from ryu_vswitch.control.controller import Controller
from ryu_vswitch.control.service import Service
from ryu_vswitch.control.settings import read_settings
from ryu_vswitch.errors import BadInput, VSwitchError
from tests.api.served import READ_TOKEN, WRITE_TOKEN, intent

FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def test_plain_curl_works(api):
    assert api.post("/v1/intents", intent(), FORM).status == 201
    other = api.post("/v1/intents", intent(), {"Content-Type": "application/xml"})
    assert other.status == 415 and "Content-Type: application/json" in other.json["detail"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example", **FORM},
        {"Origin": "http://other.example", "Content-Type": "text/plain"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example:8080", "Origin": "http://rebound.example:8080"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "["},
    ],
)
def test_another_sites_page_can_neither_write_nor_read(api, headers):
    for answer in (api.post("/v1/intents", intent(), headers), api.get("/v1/topology", headers)):
        assert answer.status == 403 and "Access-Control-Allow-Origin" not in answer.headers
    assert api.booked() == 0


@pytest.mark.parametrize("host", ["localhost:9000", "127.0.0.1:8080", "[::1]:8080"])
def test_our_own_page_may_write_also_through_a_tunnel(api, host):
    assert api.post("/v1/intents", intent(), {"Host": host, "Origin": f"http://{host}"}).ok


def test_a_link_from_another_site_opens_the_page(api):
    assert api.get("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}).ok


def test_every_route_needs_a_token_and_every_write_the_stronger_one(secured):
    operations = [
        (method.upper(), path.replace("{", "").replace("}", ""))
        for path, methods in secured.get("/openapi.json").json["paths"].items()
        for method in methods
    ]
    assert len(operations) > 15
    for method, path in operations:
        for headers in ({}, bearer(WRITE_TOKEN[:-1]), bearer("é"), {"Authorization": WRITE_TOKEN}):
            answer = secured.ask(method, path, None, headers)
            assert answer.status == 401 and "Bearer" in answer.headers["WWW-Authenticate"]
        if method != "GET":
            assert secured.ask(method, path, None, bearer(READ_TOKEN)).status == 403
    assert secured.get("/v1/topology", bearer(READ_TOKEN)).ok
    assert secured.post("/v1/intents?dry_run=true", intent(), bearer(WRITE_TOKEN)).ok
    assert secured.get("/").ok


def test_a_proxy_may_stand_at_the_public_url(secured):
    headers = {"Origin": "https://fabric.example", **bearer(WRITE_TOKEN)}
    assert secured.post("/v1/intents?dry_run=true", intent(), headers).ok


def test_the_client_checks_the_certificate_and_sends_the_token(secured):
    with pytest.raises(Denied, match="not trusted"):
        Client(secured.url, WRITE_TOKEN).health()
    with pytest.raises(VSwitchError):
        Client(secured.url.replace("https", "http"), WRITE_TOKEN).health()
    with Client(secured.url, READ_TOKEN, ca_file=secured.ca_file) as reader:
        events = reader.events(types=["intent"])
        with pytest.raises(Denied, match="read-only"):
            reader.add("h1", "h2", "1M")
        writer = Client(secured.url, WRITE_TOKEN, ca_file=secured.ca_file)
        with writer, writer.reserve("h1", "h2", "1M") as held:
            assert next(events).data["id"] == held["id"]


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion:DeprecationWarning")
def test_tls_before_1_2_is_refused(secured):
    old = ssl.create_default_context(cafile=secured.ca_file)
    old.set_ciphers("ALL:@SECLEVEL=0")
    old.minimum_version = old.maximum_version = ssl.TLSVersion.TLSv1_1
    with secured.connect() as plain, pytest.raises(ssl.SSLError, match="PROTOCOL_VERSION"):
        old.wrap_socket(plain, server_hostname="127.0.0.1")


def test_a_bad_port_certificate_or_token_file_stops_the_start(api, tmp_path):
    (tmp_path / "text").write_text("text")
    text = str(tmp_path / "text")
    for said, settings in {
        "cannot listen": {},
        "PEM": {"api_cert": text, "api_key": text},
        "cannot read the token file": {"api_token_file": f"{text}.absent"},
        "the same token": {"api_token_file": text, "api_read_token_file": text},
    }.items():
        controller = Controller(read_settings({"api": f"127.0.0.1:{api.port}", **settings}))
        with pytest.raises(BadInput, match=said):
            ApiServer(Service(controller))


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_file_may_come_from_any_editor(tmp_path, encoding):
    (tmp_path / "tokens").write_bytes("# ours\r\n one \r\n\r\ntwo".encode(encoding))
    assert read_tokens(str(tmp_path / "tokens")) == ["one", "two"]


@pytest.mark.parametrize(("text", "said"), [("\n", "no token"), ("a\nb c", "line 2")])
def test_a_bad_token_file_is_refused(tmp_path, text, said):
    (tmp_path / "tokens").write_text(text)
    with pytest.raises(BadInput, match=said):
        read_tokens(str(tmp_path / "tokens"))
