import pytest
from inputs.common import table


@pytest.fixture
def data():
    return table()


@pytest.fixture
def csv(data, tmp_path):
    path = tmp_path / "data.csv"
    data.to_csv(path, index=False)
    return path
