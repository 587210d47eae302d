import joblib
import pytest


@pytest.fixture(autouse=True)
def in_this_process():
    """Starting workers would take longer than these short cases do."""
    with joblib.parallel_config(backend="sequential"):
        yield
