"""Why a database cannot be reached. The `ovs` library only keeps trying, and does not say."""

from __future__ import annotations

import socket
import ssl
from typing import Optional

from ryu_vswitch.ovsdb.messages import Tls

_PATIENCE_SECONDS = 5.0
_ECHO = b'{"id": 0, "method": "echo", "params": []}'


def why_unreachable(address: str, tls: Optional[Tls]) -> Optional[str]:
    """None if it answers. This blocks."""
    try:
        with _connect(address, tls) as connection:
            connection.sendall(_ECHO)
            if connection.recv(1) == b"{":
                return None
        cause = "does not speak OVSDB in this way; check whether it wants tcp: or ssl:"
    except ssl.SSLCertVerificationError as error:
        cause = f"has a certificate that ovsdb_ca does not vouch for ({error.verify_message})"
    except socket.timeout:
        cause = "does not answer"
    except (ssl.SSLError, ConnectionResetError, BrokenPipeError):
        cause = "hangs up; check whether it wants tcp: or ssl:, and that it trusts ovsdb_cert"
    except OSError as error:
        cause = f"cannot be reached ({error.strerror or error})"
    return f"the database at {address} {cause}"


def _connect(address: str, tls: Optional[Tls]) -> socket.socket:
    kind, _, place = address.partition(":")
    if kind == "unix":
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(_PATIENCE_SECONDS)
        try:
            connection.connect(place)
        except OSError:
            connection.close()
            raise
        return connection
    host, _, port = place.rpartition(":")
    connection = socket.create_connection((host.strip("[]"), int(port)), _PATIENCE_SECONDS)
    if kind == "tcp" or not tls:
        return connection
    with connection:
        # As the library does: Open vSwitch's certificates name no host.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.load_verify_locations(tls.ca)
        context.load_cert_chain(tls.cert, tls.key)
        return context.wrap_socket(connection)
