"""Readers of images, stacks, video and events, by frame number."""
