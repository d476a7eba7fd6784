"""TLS for the switches' connections, from the framework's own options.

We do the handshakes ourselves. Ryu 4.34 uses up its certificate on the first connection, so no
second switch gets in; and both frameworks print a traceback for each handshake that fails.
"""

from __future__ import annotations

import ssl
from collections.abc import Callable
from typing import Any

import eventlet

from ryu_vswitch.errors import BadInput
from ryu_vswitch.openflow.framework import Framework

_HANDSHAKE_SECONDS = 10


def serve_securely(framework: Framework, conf: Any, turn_away: Callable[[str, str], None]) -> None:
    """If the options ask for TLS, have the framework's listener use ours. Call before it binds."""
    if not (conf.ctl_privkey or conf.ctl_cert or conf.ca_certs):
        return
    context = _context(conf)
    listening: Any = framework.module("controller.controller")
    plain_server = listening.StreamServer

    def secure_server(address: Any, serve: Callable[[Any, Any], None], **_: Any) -> Any:
        def shake_hands(connection: Any, peer: Any) -> None:
            try:
                with eventlet.Timeout(_HANDSHAKE_SECONDS, TimeoutError("it took too long")):
                    secured = context.wrap_socket(connection, server_side=True)
            except OSError as error:
                connection.close()
                reason = getattr(error, "verify_message", None) or getattr(error, "reason", error)
                turn_away(peer[0], f"failed the TLS handshake: {reason or error}")
            else:
                serve(secured, peer)

        return plain_server(address, shake_hands)

    listening.StreamServer = secure_server


def _context(conf: Any) -> ssl.SSLContext:
    if not (conf.ctl_privkey and conf.ctl_cert):
        # The framework would take this for a wish to have no TLS at all.
        raise BadInput("TLS for switches needs both ctl_privkey and ctl_cert")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(conf.ctl_cert, conf.ctl_privkey)
        if conf.ca_certs:
            context.load_verify_locations(conf.ca_certs)
            context.verify_mode = ssl.CERT_REQUIRED
        if ciphers := getattr(conf, "ciphers", None):
            context.set_ciphers(ciphers)
    except OSError as error:
        said = f"ctl_cert, ctl_privkey, ca_certs or ciphers cannot be used: {error}"
        raise BadInput(said) from None
    return context
