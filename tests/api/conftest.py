import importlib
import json
import shlex
import socket
import subprocess

import pytest

from ryu_vswitch.cli.main import main
from ryu_vswitch.client import Client
from ryu_vswitch.network import save_network
from tests.api.served import READ_TOKEN, WRITE_TOKEN, serving


@pytest.fixture(scope="session")
def shared_api():
    with serving() as served:
        yield served


@pytest.fixture
def api(shared_api):
    """A ring of four switches with a host on each, and nothing booked."""
    shared_api.clear()
    return shared_api


@pytest.fixture
def run(api, capsys, monkeypatch):
    monkeypatch.setenv("RYU_VSWITCH_API", api.url)

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        output = capsys.readouterr()
        return json.loads(output.out) if "--json" in line else output.out + output.err

    return run


@pytest.fixture(scope="session")
def secured(tmp_path_factory):
    """The same with tokens and TLS."""
    folder = tmp_path_factory.mktemp("secrets")
    files = ("api_token_file", "api_read_token_file", "api_cert", "api_key")
    (folder / "api_token_file").write_text(f"an-older-token\n{WRITE_TOKEN}\n")
    (folder / "api_read_token_file").write_text(READ_TOKEN)
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
        " -addext subjectAltName=IP:127.0.0.1 -keyout api_key -out api_cert"
    )
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    paths = {name: str(folder / name) for name in files}
    with serving(api_url="https://fabric.example", **paths) as served:
        yield served


@pytest.fixture
def dead_url():
    """An address of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="module")
def browsing():
    """Imported late, since only the page's tests need Playwright."""
    return importlib.import_module("tests.api.browsing")


@pytest.fixture(scope="module")
def browser(browsing):
    yield from browsing.chromium()


@pytest.fixture(scope="module")
def page_api(browsing, browser, tmp_path_factory):
    file = tmp_path_factory.mktemp("page") / "fabric.json"
    save_network(browsing.fabric(), file)
    with serving(str(file)) as served:
        yield served


@pytest.fixture
def client(page_api):
    """For the controller behind `page`, which has nothing booked."""
    page_api.clear()
    page_api.settle()
    return Client(page_api.url)


@pytest.fixture
def page(browsing, browser, page_api, client):
    with browsing.opened(browser, page_api.url) as page:
        yield page
