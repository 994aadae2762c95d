from tests.benchmarks import conditions  # noqa: F401 - it must act before the package loads
