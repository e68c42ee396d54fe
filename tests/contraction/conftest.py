import pytest

from support.brute_force import Configuration
from support.fields import random_links


@pytest.fixture(scope="package")
def small():
    """L = 3 has complex plane waves, and T = 3 tells forward from backward."""
    return Configuration(random_links((3, 3, 3, 3), seed=1, spread=0.4), modes=5)
