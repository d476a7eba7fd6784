import pytest

from ryu_vswitch.intents.store import records


@pytest.fixture
def next_format(monkeypatch):
    """Act as a later release, whose format renames every kind. Gives the migration."""

    def migrate(old):
        return {f"{kind}-2": documents for kind, documents in old.items()}

    monkeypatch.setattr(records, "FORMAT_VERSION", 2)
    monkeypatch.setattr(records, "MIGRATIONS", {1: migrate})
    return migrate
