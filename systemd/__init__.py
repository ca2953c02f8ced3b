"""Unit and rule templates, filled in by `swarmscope install`."""
