import pytest

from pyomo_snopt import Snopt


@pytest.fixture
def sn(backend):
    with Snopt(**backend) as workspace:
        yield workspace


@pytest.fixture(params=["snopta", "snoptb", "snoptc"])
def routine(request):
    return request.param
