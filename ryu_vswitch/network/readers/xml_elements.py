"""XML, read with expat so that errors have line numbers and no entity is ever expanded."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_DEPTH
from ryu_vswitch.network.values import shown

_COMMENT_OR_TAG = re.compile(r"<!--.*?(?:-->|\Z)|<([^\s<>/?!]+)", re.DOTALL)


@dataclass
class Element:
    """Tags and attribute names are in lower case. A reader gathers what it finds in `fields`."""

    tag: str
    attributes: dict[str, str]
    place: str
    text: list[str] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)


def root_tag(text: str) -> str:
    """The outermost element's tag, found without parsing."""
    return next((_tag(found[1]) for found in _COMMENT_OR_TAG.finditer(text) if found[1]), "")


def _tag(name: str) -> str:
    return name.rpartition(":")[2].casefold()


class XmlReader:
    """Calls `opened` and `closed` for each element, while `ancestors` holds those around it."""

    def __init__(self, format_name: str, root: str) -> None:
        self.ancestors: list[Element] = []
        self._format_name, self._root = format_name, root
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = lambda text: self.ancestors[-1].text.append(text)
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.SkippedEntityHandler = self._unknown_entity
        self._skipped_lines = 0

    def opened(self, element: Element) -> None:
        """An element begins. Only its attributes are known."""

    def closed(self, element: Element, parent: Element) -> None:
        """An element other than the root is complete."""

    def parse(self, text: str) -> None:
        # XML allows nothing before its declaration, but pasting often leaves a blank line there.
        body = text.lstrip()
        self._skipped_lines = text.count("\n", 0, len(text) - len(body))
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            raise BadInput(
                f"line {error.lineno + self._skipped_lines}, column {error.offset + 1}: "
                f"not valid XML: {expat.ErrorString(error.code)}"
            ) from None
        except BadInput as error:
            raise BadInput(f"{self._place()}: {error}") from None

    def _place(self) -> str:
        return f"line {self._parser.CurrentLineNumber + self._skipped_lines}"

    def _doctype(self, name: str, system_id: Any, public_id: Any, has_declarations: bool) -> None:
        if has_declarations:
            raise BadInput(
                f"entity and other DOCTYPE declarations are refused; {self._format_name} needs none"
            )

    @staticmethod
    def _unknown_entity(name: str, is_parameter: bool) -> None:
        raise BadInput(f"the entity {shown(name)} is not defined")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self.ancestors and _tag(name) != self._root:
            wanted = f"{self._format_name} has {self._root!r}"
            raise BadInput(f"this is XML, but {shown(name)} stands where {wanted}")
        if len(self.ancestors) >= MAX_DEPTH:
            raise BadInput(f"nested deeper than the limit of {MAX_DEPTH} levels")
        attributes = {key.casefold(): value for key, value in attributes.items()}
        element = Element(_tag(name), attributes, self._place())
        self.opened(element)
        self.ancestors.append(element)

    def _end(self, name: str) -> None:
        element = self.ancestors.pop()
        if self.ancestors:
            self.closed(element, self.ancestors[-1])
