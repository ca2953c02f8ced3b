import os
import shutil
from pathlib import Path

import hypothesis
import pytest

from swarmscope.core.simulator.simulation import Simulation

from helpers import SMALL_SCENE

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("SWARMSCOPE_DATA", Path(__file__).parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; point SWARMSCOPE_DATA at them")
    return folder


@pytest.fixture(scope="session")
def simulation():
    return Simulation(SMALL_SCENE)


@pytest.fixture(scope="session")
def pristine(simulation, tmp_path_factory):
    """The small scene's recording, shared between tests: do not change it."""
    folder = tmp_path_factory.mktemp("pristine")
    simulation.write(folder)
    return folder


@pytest.fixture
def recording(pristine, tmp_path):
    """A copy of the small scene's recording, free to damage."""
    yield Path(shutil.copytree(pristine, tmp_path / "enregistrement à Donéguébougou"))
    shutil.rmtree(tmp_path, ignore_errors=True)
