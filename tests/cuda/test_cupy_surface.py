"""The product runs on the stand-in, so the real CuPy must accept whatever the stand-in does."""

import ast
import inspect
import re
from functools import reduce
from pathlib import Path
from types import SimpleNamespace

import pytest

import rhogpu
from rhogpu.backend import cuda, cuda_probe, select_backend
from rhogpu.errors import BackendError
from support.emulation.stand_in import Machine
from support.emulation.toolkit import CUPY_OPTIONS, real_module

pytestmark = pytest.mark.cuda

PACKAGE = Path(rhogpu.__file__).parent
STAND_IN = Machine().cupy
_SPECIAL = ("__init__", "__call__", "__version__")


def surface(holder, path=()):
    for name, value in vars(holder).items():
        if name.startswith("_") and name not in _SPECIAL:
            continue
        yield (*path, name), value
        if isinstance(value, SimpleNamespace) or (
            inspect.isclass(value) and not issubclass(value, Exception)
        ):
            yield from surface(value, (*path, name))


# The product never constructs these two.
SURFACE = {
    ".".join(path): value
    for path, value in surface(STAND_IN)
    if path not in [("ndarray", "__init__"), ("RawKernel", "__init__")]
}


def real_signature(function, name):
    """Cython functions have theirs, with C types, only in the docstring."""
    try:
        return inspect.signature(function)
    except ValueError:
        lines = re.findall(rf"^(?:\w+\.)?{name}\((.*?)\)(?: ->.*)?$", function.__doc__, re.M)
        untyped = re.sub(r"(^|, )[\w.]+ (?=\w)", r"\1", lines[-1].replace("\\*", "*"))
        arguments = ast.parse(f"def f({untyped}): pass").body[0].args
        arguments.defaults = [ast.Constant(None) for _ in arguments.defaults]
        arguments.kw_defaults = [d and ast.Constant(None) for d in arguments.kw_defaults]
        return inspect.signature(eval(f"lambda {ast.unparse(arguments)}: None"))


def assert_accepts(cupy, path, imitation):
    *parents, name = path.split(".")
    parameters = list(inspect.signature(imitation).parameters.values())
    if name == "__init__":
        *parents, name = parents
        parameters = parameters[1:]
    real = real_signature(reduce(getattr, [*parents, name], cupy), name)
    positional, keywords = [], {}
    for p in parameters:
        if p.kind == p.KEYWORD_ONLY:
            assert p.name in real.parameters
            keywords[p.name] = p.name
        else:
            positional.append(p)
    bound = real.bind(*positional, **keywords).arguments
    for p in positional:
        if p.kind == p.POSITIONAL_OR_KEYWORD:
            assert bound.get(p.name) is p, f"{path}{real} has no {p.name} in that place"


@pytest.mark.parametrize("path", SURFACE)
def test_the_real_cupy_has_it_with_that_signature(path):
    cupy = real_module("cupy")
    reduce(getattr, path.split("."), cupy)
    if inspect.isfunction(SURFACE[path]):
        assert_accepts(cupy, path, SURFACE[path])


@pytest.mark.parametrize(
    ("path", "imitation"),
    [
        ("empty", lambda dtype, shape: None),
        ("copyto", lambda dst: None),
        ("RawModule.__init__", lambda self, *, source: None),
        ("RawKernel.__call__", lambda self, block, grid, args: None),
        ("cuda.runtime.getDeviceCount", lambda device: None),
        ("cuda.runtime.getDeviceName", lambda device: None),
    ],
)
def test_a_wrong_signature_is_noticed(path, imitation):
    with pytest.raises((AssertionError, TypeError, AttributeError)):
        assert_accepts(real_module("cupy"), path, imitation)


def test_calls_on_paths_that_no_test_takes_are_in_the_stand_in_too():
    users = [p for p in PACKAGE.rglob("*.py") if re.search(r"\b_?cupy\b", p.read_text())]
    assert {path.name for path in users} <= {"cuda.py", "cuda_probe.py"}
    code = "\n".join(ast.unparse(ast.parse(path.read_text())) for path in users)
    used = set(re.findall(r"\b_?cupy\.([\w.]+)", code))
    used |= {f"cuda.runtime.{name}" for name in re.findall(r"(?<![.\w])runtime\.(\w+)", code)}
    assert {"matmul", "cuda.runtime.driverGetVersion"} <= used <= set(SURFACE)


def test_device_properties_and_error_codes_are_the_real_ones():
    binary = Path(real_module("cupy_backends.cuda.api.runtime").__file__).read_bytes()
    assert all(key.encode() in binary for key in STAND_IN.cuda.runtime.getDeviceProperties(0))
    codes = real_module("cuda.bindings.runtime").cudaError_t
    assert codes.cudaErrorMemoryAllocation == cuda._OUT_OF_MEMORY
    assert codes.cudaErrorNoDevice == cuda_probe._NO_DEVICE
    assert codes.cudaErrorInsufficientDriver == cuda_probe._INSUFFICIENT_DRIVER


def test_cuda_faults_are_of_the_classes_that_the_backend_catches():
    cuda = real_module("cupy").cuda
    assert issubclass(cuda.runtime.CUDARuntimeError, RuntimeError)
    assert issubclass(cuda.driver.CUDADriverError, RuntimeError)
    assert cuda.runtime.CUDARuntimeError(100).status == 100


def test_cupy_adds_the_options_that_the_nvrtc_tests_add():
    source = inspect.getsource(real_module("cupy.cuda.compiler"))
    assert all(f"options += ({option!r},)" in source for option in CUPY_OPTIONS)


def test_the_real_cupy_without_a_driver_names_the_driver():
    if real_module("cupy").cuda.runtime.driverGetVersion():
        pytest.skip("this machine has an NVIDIA driver")
    with pytest.raises(BackendError, match="no NVIDIA driver"):
        select_backend("cuda")
