import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.datasets.loopback import only_loopback  # noqa: F401  (no test may download from anywhere else)

os.environ["JAX_NUM_CPU_DEVICES"] = "8"  # more devices than some tests have folds, and fewer than others

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile(
    "quick", max_examples=20, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps the tests out of the user's caches."""
    os.environ["JEEG_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    os.environ["MNE_DATA"] = str(tmp_path_factory.mktemp("mne_data"))


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED.is_dir():
        pytest.skip("needs the real EEG in ../shared/data")
    return SHARED
