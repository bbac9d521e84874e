import pytest

from retrodoe import compiled


@pytest.fixture(autouse=True, scope="session")
def _no_compile_notice():
    """On a cold cache it would land in the output of whichever test came first."""
    compiled._notice.said = True
