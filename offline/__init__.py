"""Work done after the recording: reconstruction and analysis."""
