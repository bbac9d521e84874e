import pytest
from inputs.common import table


@pytest.fixture
def data():
    return table()


@pytest.fixture(params=["adaptive", "paper"])
def method(request):
    return request.param
