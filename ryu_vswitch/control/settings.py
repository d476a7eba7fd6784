"""The controller's settings, checked before anything starts."""

from __future__ import annotations

import difflib
import ipaddress
import os
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, NamedTuple, Optional

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ryu_vswitch.dataplane.pipeline import HIGHEST_FIRST_TABLE
from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.model import IntentView
from ryu_vswitch.intents.request import parse
from ryu_vswitch.intents.store import EtcdAccess
from ryu_vswitch.network.units import parse_rate, parse_share
from ryu_vswitch.ovsdb.messages import Tls, parse_addresses, tls_for


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback


def parse_address(text: str) -> Address:
    host, _, port = text.strip().rpartition(":")
    host = "127.0.0.1" if host in ("", "localhost") else host.strip("[]")
    try:
        address = Address(str(ipaddress.ip_address(host)), int(port))
    except ValueError:
        address = Address("", 0)
    if not 0 < address.port < 65536:
        raise BadInput(f"{text!r} is not an IP address and port, like 127.0.0.1:8080 or [::1]:8080")
    return address


def _from_text(convert: Any) -> BeforeValidator:
    return BeforeValidator(lambda value: convert(value) if isinstance(value, str) else value)


def _default_state() -> str:
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return os.path.join(home, "ryu-vswitch")


Listener = Annotated[Address, _from_text(parse_address)]
Seconds = Annotated[float, Field(ge=0.05, le=86400)]


class Settings(BaseModel):
    """The `[vswitch]` section. docs/running.md explains each field."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    openflow: Optional[Listener] = None
    api: Listener = Address("127.0.0.1", 8080)
    state: str = Field(default_factory=_default_state, min_length=1)
    topology: Optional[str] = None
    default_capacity: Optional[Annotated[int, _from_text(parse_rate)]] = None
    headroom: Annotated[Fraction, _from_text(parse_share)] = Fraction(1, 20)
    default_view: IntentView = "star"

    first_table: Annotated[int, Field(ge=0, le=HIGHEST_FIRST_TABLE)] = 0
    forwarding: bool = True
    isolation: bool = True
    burst: Annotated[float, Field(ge=0.001, le=10)] = 0.3
    unreserved_burst: Annotated[float, Field(ge=0.001, le=10)] = 0.08
    packet_in_rate: Annotated[int, Field(ge=10, le=100_000)] = 200

    probe_interval: Seconds = 1.0
    host_timeout: Seconds = 300.0
    switch_timeout: Seconds = 3.0
    startup_grace: Seconds = 12.0
    audit_interval: Annotated[float, Field(ge=0.05, le=30)] = 20.0
    stats_interval: Seconds = 2.0
    solver_timeout: Seconds = 60.0

    api_token_file: Optional[str] = None
    api_read_token_file: Optional[str] = None
    api_no_auth: bool = False
    api_cert: Optional[str] = None
    api_key: Optional[str] = None
    api_url: Optional[str] = None

    etcd: Optional[str] = Field(default=None, min_length=1)
    etcd_ca: Optional[str] = None
    etcd_cert: Optional[str] = None
    etcd_key: Optional[str] = None
    etcd_user: Optional[str] = None
    etcd_password_file: Optional[str] = None
    etcd_lease: Annotated[int, Field(ge=2, le=600)] = 3
    etcd_compaction: Annotated[int, Field(ge=0, le=86400)] = 300

    ovsdb: Annotated[tuple[str, ...], _from_text(parse_addresses)] = ()
    ovsdb_timeout: Seconds = 1.0
    ovsdb_key: Optional[str] = None
    ovsdb_cert: Optional[str] = None
    ovsdb_ca: Optional[str] = None

    def ovsdb_tls(self) -> Optional[Tls]:
        return tls_for(self.ovsdb, self.ovsdb_key, self.ovsdb_cert, self.ovsdb_ca)

    def etcd_access(self) -> EtcdAccess:
        tls = self.etcd_ca, self.etcd_cert, self.etcd_key
        return EtcdAccess(self.etcd or "", *tls, self.etcd_user, self.etcd_password_file)

    @model_validator(mode="after")
    def _consistent(self) -> Settings:
        if not (self.api.is_loopback or self.api_token_file or self.api_no_auth):
            raise ValueError(
                f"an API on {self.api} is open to other machines: set api_token_file, "
                "or api_no_auth=true to waive it"
            )
        if self.api_read_token_file and not self.api_token_file:
            raise ValueError("api_read_token_file needs api_token_file as well")
        if bool(self.api_cert) != bool(self.api_key):
            raise ValueError("api_cert and api_key go together")
        if not self.etcd and self.etcd_access() != EtcdAccess(""):
            raise ValueError("credentials for etcd need the etcd setting as well")
        self.ovsdb_tls()
        return self


def read_settings(values: Mapping[str, Any]) -> Settings:
    values = {name.replace("-", "_"): value for name, value in values.items()}
    for name in values:
        if name not in Settings.model_fields:
            near = difflib.get_close_matches(name, Settings.model_fields, n=1)
            hint = f"did you mean {near[0]}?" if near else "docs/running.md lists them"
            raise BadInput(f"unknown setting {name!r}; {hint}")
    return parse(Settings, values, "setting ")
