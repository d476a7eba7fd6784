"""The listener, which hands each connection to a green thread."""

from __future__ import annotations

import contextlib
import logging
import socket
import sys
from typing import TYPE_CHECKING, Any, Optional

import eventlet
from eventlet.green import socket as green_socket
from eventlet.green import ssl

from ryu_vswitch.api import limits
from ryu_vswitch.api.application import build_application
from ryu_vswitch.api.connection import Connection
from ryu_vswitch.api.protocol import Protocol, closing_response
from ryu_vswitch.control.settings import Address, Settings
from ryu_vswitch.control.signals import Turns
from ryu_vswitch.errors import BadInput

if TYPE_CHECKING:
    from ryu_vswitch.control.service import Service

logger = logging.getLogger(__name__)


class ApiServer:
    """Binds `service.settings.api` at once, so that a bad setting stops the start."""

    def __init__(self, service: Service) -> None:
        settings = service.settings
        self._application = build_application(service)
        self._tls = _tls_context(settings)
        self._listener = _listen(settings.api)
        scheme = "https" if self._tls else "http"
        self.url = f"{scheme}://{settings.api}"
        self._environ = {
            "SCRIPT_NAME": "",
            "SERVER_NAME": settings.api.host,
            "SERVER_PORT": str(settings.api.port),
            "wsgi.version": (1, 0),
            "wsgi.url_scheme": scheme,
            "wsgi.errors": sys.stderr,
            "wsgi.multithread": True,
            "wsgi.multiprocess": False,
            "wsgi.run_once": False,
        }
        self._connections: set[Connection] = set()
        self._turn = Turns()
        self._serving = self._closed = False

    def serve(self) -> None:
        """Answer requests until `close`."""
        self._serving = True
        try:
            while not self._closed:
                self._accept()
        finally:
            self._listener.close()

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(OSError):
            # This frees the port, and wakes `serve` from its wait.
            self._listener.shutdown(socket.SHUT_RDWR)
        if not self._serving:
            self._listener.close()
        for connection in self._connections:
            connection.hang_up()

    def _accept(self) -> None:
        try:
            client, peer = self._listener.accept()
        except OSError as error:
            if not self._closed:
                logger.warning("the API cannot accept a connection: %s", error)
                eventlet.sleep(0.1)
            return
        if self._make_room():
            connection = Connection(client, self._turn)
            self._connections.add(connection)
            eventlet.spawn_n(self._serve_connection, connection, peer)
        else:
            with contextlib.closing(client), contextlib.suppress(OSError):
                if not self._tls:
                    client.send(closing_response(503, "the API has too many connections"))
        eventlet.sleep(0)

    def _make_room(self) -> bool:
        """When full, drop whoever has kept us waiting longest, so idlers cannot lock others out."""
        if len(self._connections) < limits.CONNECTIONS:
            return True
        waiting = [each for each in self._connections if each.waiting_since is not None]
        if waiting:
            oldest = min(waiting, key=lambda each: each.waiting_since or 0)
            self._connections.remove(oldest)
            oldest.hang_up()
        return bool(waiting)

    def _serve_connection(self, connection: Connection, peer: Any) -> None:
        try:
            connection.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                with eventlet.Timeout(limits.TRANSFER_SECONDS, socket.timeout()):
                    connection.socket = self._tls.wrap_socket(
                        connection.socket, server_side=True, do_handshake_on_connect=False
                    )
                    connection.socket.do_handshake()
            Protocol(
                connection, self._application, {**self._environ, "REMOTE_ADDR": peer[0]}
            ).serve()
        except OSError as error:
            logger.debug("API connection from %s ended: %s", peer[0], error)
        except Exception:
            logger.exception("API connection from %s failed", peer[0])
        finally:
            self._connections.discard(connection)
            connection.socket.close()


def _listen(address: Address) -> Any:
    # Not eventlet.listen: its SO_REUSEPORT would let two controllers share the port unawares.
    listener = green_socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(tuple(address))
        listener.listen(limits.CONNECTIONS)
    except OSError as error:
        listener.close()
        raise BadInput(
            f"the API cannot listen on {address}: {error.strerror}; choose another with --api"
        ) from None
    return listener


def _tls_context(settings: Settings) -> Optional[Any]:
    if not settings.api_cert:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    if context.minimum_version < ssl.TLSVersion.TLSv1_2:
        # Before Python 3.10. Old eventlet recurses without end on setting `minimum_version`.
        context.options |= ssl.OP_NO_TLSv1 | ssl.OP_NO_TLSv1_1
    try:
        # An empty password makes an encrypted key fail, where OpenSSL would ask the terminal.
        context.load_cert_chain(settings.api_cert, settings.api_key, password="")
    except OSError as error:
        raise BadInput(
            f"api_cert {settings.api_cert} and api_key {settings.api_key} must be a PEM "
            f"certificate and its unencrypted key: {error.strerror}"
        ) from None
    return context
