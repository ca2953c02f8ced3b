"""What SwisTrack's clients and scripts expect: its sentences, its server and its files."""
