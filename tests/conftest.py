import importlib
import signal

import pytest
from hypothesis import HealthCheck, settings

from sigacy import _kernels

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, and the tests of interrupts need it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    config.addinivalue_line("markers", "stored_data: checks a table in data/, so no change to the library can fail it")


@pytest.fixture(params=_kernels.available())
def kernels(request, monkeypatch):
    """Each build that this machine can run, made the active one."""
    build = importlib.import_module(f"sigacy._kernels.{request.param}")
    monkeypatch.setattr(_kernels, "active", build)
    return build
