"""Intents: the model, the ledger, placement, the life cycle and the store."""
