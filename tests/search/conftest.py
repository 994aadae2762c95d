from tests.plugin.conftest import backend_environment, ipopt_replaced, solver  # noqa: F401
