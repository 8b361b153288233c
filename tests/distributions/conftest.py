import numpy as np
import pytensor
import pytest


@pytest.fixture
def interpreted():
    """Graphs run in Python: it tests the same mathematics, without minutes of compiling."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        yield
