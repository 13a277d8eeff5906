import json
from dataclasses import dataclass
from pathlib import Path

import jax
import pytest

from jaxmon.cli import main

SHARED = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session", autouse=True)
def _compilation_cache(pytestconfig):
    """Share compiled kernels among workers and runs, and keep the user's own cache out of the tests."""
    folder = str(pytestconfig.cache.mkdir("jax"))
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        yield


@pytest.fixture
def x64():
    """Double precision and strict rank promotion, for tests that call pure JAX code directly."""
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of measured records."""
    if not SHARED.is_dir():
        pytest.skip("the measured records (../shared/data) are not part of the repository")
    return SHARED


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: `cli("info", path, "--json").json`."""

    def run(*words):
        code = main([str(word) for word in words])
        return Outcome(code, *capsys.readouterr())

    return run
