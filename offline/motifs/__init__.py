"""Behavioural motifs from pose tracks (Khan 2023). Only the network and the states need the extra `learn`."""
