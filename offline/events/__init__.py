"""Tracking from event cameras and the frame cameras beside them (Hamann and Gallego 2022)."""
