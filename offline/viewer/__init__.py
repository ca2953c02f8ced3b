"""Viewing and reviewing results in a browser: the server, and in page/ the web page."""
