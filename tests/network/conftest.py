import os

import pytest

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network import load_network
from ryu_vswitch.network.mininet_package import load_mininet


@pytest.fixture
def mininet():
    """Mininet's Python package. CI must not pass without the tests that need it."""
    if not load_mininet():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Mininet is not installed")


@pytest.fixture
def load(tmp_path):
    """Save text or bytes under a name, and load it with no hosts added."""

    def load(name, content, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_network(path, **{"add_hosts": False, **options})

    return load


@pytest.fixture
def refusal(load):
    """The message with which a file is refused. It must name the file, on one printable line."""

    def refusal(name, content):
        with pytest.raises(BadInput) as caught:
            load(name, content)
        assert f"{name}: " in str(caught.value)
        assert str(caught.value).isprintable()
        return str(caught.value)

    return refusal
