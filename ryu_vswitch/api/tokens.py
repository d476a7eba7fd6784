"""Files of bearer tokens, as the controller and its clients read them."""

from __future__ import annotations

import re

from ryu_vswitch.errors import BadInput

_LARGEST_FILE = 64 * 1024


def is_token(text: str) -> bool:
    return re.fullmatch(r"[!-~]{1,1024}", text) is not None


def read_tokens(path: str) -> list[str]:
    """One token a line, so that a new one can be handed out before the old one is withdrawn."""
    try:
        with open(path, "rb") as file:
            content = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise BadInput(f"cannot read the token file {path}: {error.strerror}") from None
    if len(content) > _LARGEST_FILE:
        raise BadInput(f"the token file {path} is over {_LARGEST_FILE} bytes")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    tokens = []
    for number, line in enumerate(content.decode(encoding, "replace").splitlines(), 1):
        token = line.strip()
        if token and not token.startswith("#"):
            if not is_token(token):
                raise BadInput(f"{path}, line {number}: a token is printable ASCII with no spaces")
            tokens.append(token)
    if not tokens:
        raise BadInput(f"{path} holds no token; make one with: openssl rand -hex 32")
    return tokens
