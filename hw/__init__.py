"""One driver per device, each with a simulated counterpart."""
