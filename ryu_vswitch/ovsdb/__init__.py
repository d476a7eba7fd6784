"""The switches' databases, in which queues are kept."""
