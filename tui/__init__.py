"""The field interface: Textual screens over the capture service's API."""
