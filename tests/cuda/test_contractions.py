from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from support.brute_force import Configuration
from support.fields import random_links
from support.runs import deviation


def test_an_irrep_with_two_rows_and_a_profile_matches_the_cpu_backend(cuda, cpu):
    small = Configuration(random_links((3, 3, 3, 2), seed=1), modes=5)
    settings = OperatorSettings(basis="extended", profiles={"g": 2.0})
    name = "rho/002_E"
    measured = [c for c in channels(settings, {"n": 5, "w": 2}, small.dims) if c.name == name]
    found, expected = (small.correlators(backend, measured)[name] for backend in (cuda, cpu))
    assert deviation(found, expected) < 1e-11
