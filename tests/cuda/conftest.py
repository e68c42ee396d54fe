import pytest

from rhogpu.backend import select_backend
from rhogpu.errors import BackendError
from support.emulation.stand_in import Machine


@pytest.fixture
def real_gpu():
    try:
        select_backend("cuda")
    except BackendError as fault:
        pytest.skip(str(fault))


@pytest.fixture(
    params=[
        pytest.param("emulated", marks=pytest.mark.cuda),
        pytest.param("real", marks=pytest.mark.gpu),
    ]
)
def machine(request):
    """Runs a test twice: on an emulated machine, and on a real GPU, where this is None."""
    if request.param == "real":
        yield request.getfixturevalue("real_gpu")
    else:
        emulated = Machine()
        with emulated.installed():
            yield emulated


@pytest.fixture
def cuda(machine):
    return select_backend("cuda")
