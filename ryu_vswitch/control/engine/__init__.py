"""The one owner of the controller's state. It takes events and the time, and does no I/O."""
