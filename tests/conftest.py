import signal

import pytest

from bayesmc.codegen import engine

# A shell starts background jobs with Ctrl-C ignored, and the tests that send it would then hang.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--avx2", action="store_true", help="compile models as for a CPU with AVX2")


@pytest.fixture(scope="session", autouse=True)
def instruction_set(request):
    """With --avx2, models become the code of the first CPUs to have it, whatever the host has."""
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--avx2"):
            if not engine.host_has("avx2"):
                pytest.skip("this CPU cannot run AVX2 code")
            patch.setattr(engine, "_host", lambda: ("haswell", "+avx2,+fma"))
            engine.vector_width.cache_clear()
            engine.compile_module.cache_clear()
        yield
