"""Reconstruction of a swarm: camera images in, 3D tracks out."""

from swarmscope.core.errors import InputError
from swarmscope.core.settings import Settings
from swarmscope.offline.swarm.pipeline import track
from swarmscope.offline.swarm.writing import Result

__all__ = ["InputError", "Result", "Settings", "track"]
