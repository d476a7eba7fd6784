"""Gives generated intents real hosts, so that they get as far as admission."""

import schemathesis


def with_real_ends(intent):
    ends = [intent.get("src"), intent.get("dst")] if isinstance(intent, dict) else []
    if not ends or not all(isinstance(end, str) and 0 < len(end) <= 256 for end in ends):
        return intent
    return {**intent, "src": f"h{1 + len(ends[0]) % 2}", "dst": f"h{3 + len(ends[1]) % 2}"}


@schemathesis.hook
def map_body(context, body):
    return list(map(with_real_ends, body)) if isinstance(body, list) else with_real_ends(body)
