"""What one client may cost the controller. docs/api.md states the same figures."""

LINE_BYTES = 8 * 1024
HEAD_BYTES = 64 * 1024
HEADERS = 100

BODY_BYTES = 2 * 1024 * 1024
NESTING = 8
VALUES = 150_000
# A slice may give its members as the fields of one object.
FIELDS = 1024

CONNECTIONS = 256
EVENT_STREAMS = 64

IDLE_SECONDS = 60.0
# For a whole request or response, so that sending a byte now and then does not hold a connection.
TRANSFER_SECONDS = 10.0
# Each of these many bytes transferred earns another second.
SLOWEST_BYTES_PER_SECOND = 64 * 1024
