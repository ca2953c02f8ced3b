"""The HTTP service, its client and the phone page."""
