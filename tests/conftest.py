import pytest
from hypothesis import settings

from fom.support.threads import one_thread

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=2500)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with one_thread():
        yield
