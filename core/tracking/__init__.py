"""The online multi-camera tracker, and the live evidence of couples."""
