import pytest
from core.samples import METHODS


@pytest.fixture(params=METHODS)
def method(request):
    return request.param
