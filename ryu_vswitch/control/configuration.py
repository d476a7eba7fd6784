"""Settings from Ryu's config files and our command line, and the checks made before starting."""

from __future__ import annotations

import configparser
import logging
import socket
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ryu_vswitch.control.settings import Address, Settings, parse_address, read_settings
from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.store.fresh import set_etcd_aside, set_folder_aside
from ryu_vswitch.network import load_network
from ryu_vswitch.topology.declared import Declarations

logger = logging.getLogger(__name__)

SECTION = "vswitch"
_OPENFLOW_PORT, _OLD_OPENFLOW_PORT = 6653, 6633

# What `ryu-vswitch run` was told. The framework, not we, makes the app, so it cannot be passed.
command_line: dict[str, str] = {}
# Not a setting, since one left in a config file would empty the store at every start.
start_fresh = False


def settings_from(files: Iterable[str]) -> Settings:
    """Read the section ourselves, since the framework would pass over a mistyped name."""
    values: dict[str, str] = {}
    for name in files:
        # Ryu's own options are in [DEFAULT], and must not leak into our section.
        parser = configparser.ConfigParser(interpolation=None, default_section="\0", strict=False)
        try:
            parser.read_string(Path(name).expanduser().read_text(encoding="utf-8-sig"), name)
        except (OSError, UnicodeError, configparser.Error) as error:
            raise BadInput(f"the config file {name} cannot be read: {error}") from None
        for section in parser.sections():
            if section.strip().lower() == SECTION:
                values.update((key, value.strip("\"'")) for key, value in parser.items(section))
    return read_settings({**values, **command_line})


def config_files(conf: Any) -> list[str]:
    folders = [Path(folder).expanduser() for folder in conf.config_dir or ()]
    for folder in folders:
        if not folder.is_dir():
            raise BadInput(f"--config-dir names {folder}, which is not a folder")
    return [*conf.config_file, *(str(path) for f in folders for path in sorted(f.glob("*.conf")))]


def set_state_aside(settings: Settings) -> None:
    """Empty the store, if `run --fresh` asked for that, and log how to get it back."""
    if not start_fresh:
        return
    if settings.etcd:
        kept, way_back = set_etcd_aside(settings.etcd_access(), Path(settings.state)), "import"
    else:
        kept, way_back = set_folder_aside(Path(settings.state)), "run --state"
    if kept:
        logger.warning(
            "starting fresh; what was stored is kept in %s, which `ryu-vswitch %s` takes",
            kept,
            way_back,
        )
    else:
        logger.info("starting fresh; nothing was stored")


def load_declarations(settings: Settings) -> Declarations:
    if settings.topology is None:
        return Declarations()
    return Declarations(load_network(settings.topology, settings.default_capacity, add_hosts=False))


def set_listener(conf: Any, settings: Settings) -> list[Address]:
    """Point the framework's OpenFlow listener at our address, or else at loopback.

    The framework binds later, in a green thread where a failure would be only a traceback.
    """
    # If the framework cannot read one of the switches to connect to, it never listens.
    switches = [str(parse_address(switch)) for switch in conf.ofp_switch_address_list]
    conf.set_override("ofp_switch_address_list", switches)
    secure = bool(conf.ctl_privkey and conf.ctl_cert)
    port_option = "ofp_ssl_listen_port" if secure else "ofp_tcp_listen_port"
    chosen = conf.get_location("ofp_listen_host").location.name not in (
        "opt_default",
        "set_default",
    )
    host = conf.ofp_listen_host if chosen else "127.0.0.1"
    address = settings.openflow or parse_address(f"{host}:{conf[port_option] or _OPENFLOW_PORT}")
    conf.set_override("ofp_listen_host", address.host)
    _check_free(address)
    if not (settings.openflow or conf.ofp_tcp_listen_port or conf.ofp_ssl_listen_port):
        # Given no port, the framework also listens on the old one, which many tutorials name.
        old = address._replace(port=_OLD_OPENFLOW_PORT)
        with suppress(BadInput):
            _check_free(old)
            return [address, old]
    conf.set_override(port_option, address.port)
    return [address]


def _check_free(address: Address) -> None:
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        with socket.socket(family) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind(address)
    except OSError as error:
        raise BadInput(f"cannot listen for switches on {address}: {error.strerror}") from None
