"""The REST API, its event stream and metrics, and the web page."""
