import pytest

from rhogpu.backend import select_backend
from rhogpu.errors import BackendError
from support.emulation.stand_in import Machine


@pytest.fixture(
    params=[
        pytest.param("emulated", marks=pytest.mark.cuda),
        pytest.param("real", marks=pytest.mark.gpu),
    ]
)
def cupy_provided(request):
    """Runs a test twice: with the stand-in as `cupy`, and on a real GPU if there is one."""
    if request.param == "emulated":
        with Machine().installed():
            yield
        return
    try:
        select_backend("cuda")
    except BackendError as fault:
        pytest.skip(str(fault))
    yield


@pytest.fixture
def cuda(cupy_provided):
    return select_backend("cuda")
