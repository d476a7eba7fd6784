"""An OpenFlow fabric as one big switch, with admitted and enforced bandwidth intents."""

__version__ = "0.1.0"
