import pytest

from rig import Rig


@pytest.fixture
def rig(redis):
    with Rig(redis) as rig:
        yield rig
