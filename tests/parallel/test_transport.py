from types import SimpleNamespace

import pytest

from rhogpu.errors import RhoError
from rhogpu.parallel.transport import is_gpu_aware


@pytest.mark.parametrize(
    ("told", "answer", "cray", "expected"),
    [
        ("", None, "", False),
        ("", None, "1", True),
        ("", 1, "", True),
        ("", 0, "1", False),
        ("0", 1, "1", False),
        ("1", 0, "", True),
    ],
)
def test_the_user_outranks_the_library(monkeypatch, told, answer, cray, expected):
    monkeypatch.setenv("RHOGPU_GPU_AWARE_MPI", told)
    monkeypatch.setenv("MPICH_GPU_SUPPORT_ENABLED", cray)
    symbols = {} if answer is None else {"MPIX_Query_cuda_support": lambda: answer}
    assert is_gpu_aware(SimpleNamespace(**symbols)) is expected


def test_another_word_is_refused(monkeypatch):
    monkeypatch.setenv("RHOGPU_GPU_AWARE_MPI", "no")
    with pytest.raises(RhoError, match="0 or 1"):
        is_gpu_aware(None)
