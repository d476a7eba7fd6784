"""What a URL's query and the smaller bodies may hold."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal, Optional

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ryu_vswitch.api.documents import State
from ryu_vswitch.errors import BadInput
from ryu_vswitch.intents.model import IntentView
from ryu_vswitch.intents.request import Name, StrictModel
from ryu_vswitch.network.units import MAX_RATE, parse_rate

MAX_PAGE = 10_000

_OneOrMore = BeforeValidator(lambda value: value.split(",") if isinstance(value, str) else value)


class Query(BaseModel):
    # A mistyped `dry_run` must not book for real.
    model_config = ConfigDict(extra="forbid")


class DryRunQuery(Query):
    dry_run: bool = Field(False, description="Answer as if it were done, and change nothing.")


class IntentsQuery(Query):
    state: Optional[State] = Field(None, description="Only intents in this state.")
    src: Optional[Name] = Field(None, description="Only intents from this host or port.")
    dst: Optional[Name] = Field(None, description="Only intents to this host or port.")
    view: Optional[IntentView] = Field(None, description="Only intents made against this view.")
    link: Optional[Name] = Field(None, description="Only intents booked on this link.")
    after: int = Field(0, ge=0, lt=2**53, description="The `next` of the page before.")
    limit: Optional[int] = Field(None, ge=1, le=MAX_PAGE, description="The size of a page.")


class SlicesQuery(Query):
    state: Optional[State] = Field(None, description="Only slices in this state.")


def _plus_restored(value: str) -> str:
    """A plus sign that was not escaped in the URL has become a space."""
    return re.sub(r"(^|:[0-9.]+) (?=[0-9])", r"\1+", value)


_Time = Annotated[str, Field(max_length=64), AfterValidator(_plus_restored)]


class WindowQuery(Query):
    start: Optional[_Time] = Field(
        None, description="Unix seconds, RFC 3339 with an offset, or `+10m`. The default is now."
    )
    end: Optional[_Time] = Field(None, description="As `start`. The default is never.")


class AllQuery(Query):
    # A URL that has lost its id must not remove everything.
    all: Literal["true"] = Field(description="Confirms that every intent is meant.")


class EventsQuery(Query):
    type: Annotated[list[Literal["intent", "slice", "topology", "view"]], _OneOrMore] = Field(
        default_factory=list, description="Only these types. A `reset` is always sent."
    )
    after: Optional[Name] = Field(None, description="As the Last-Event-ID header.")


def _capacity(value: Any) -> Any:
    if type(value) in (int, float):
        raise BadInput(
            'a bare number is ambiguous; write "capacity": "100Mbps" or "capacity_bps": 100000000'
        )
    if isinstance(value, str):
        parse_rate(value[:64])
    return value


class CapacityRequest(StrictModel):
    """What a port can carry, in place of the topology file's figure or the port's own speed."""

    capacity: Optional[Annotated[str, Field(max_length=64), BeforeValidator(_capacity)]] = Field(
        None, description="With a unit, such as 100Mbps."
    )
    capacity_bps: Optional[Annotated[int, Field(ge=1, le=MAX_RATE)]] = Field(
        None, description="In bit/s, instead of `capacity`."
    )

    @model_validator(mode="after")
    def _one_figure(self) -> CapacityRequest:
        if (self.capacity is None) == (self.capacity_bps is None):
            raise ValueError('give one of "capacity": "100Mbps" and "capacity_bps": 100000000')
        return self

    def bps(self) -> Optional[int]:
        return self.capacity_bps if self.capacity is None else parse_rate(self.capacity)
