from pyomo_snopt.engine.shared.filter import Filter, Merit

QUIET = Merit(0.0, 0.0)


def accepts(filter_, current, trial, slope=1.0):
    return filter_.accepts(Merit(*current), Merit(*trial), slope, 1.0, QUIET)


def test_either_measure_may_improve_but_not_neither():
    assert accepts(Filter(1.0, 10.0), (0, 1), (1, 0.5))
    assert accepts(Filter(1.0, 10.0), (0, 1), (-1, 2))
    assert not accepts(Filter(1.0, 10.0), (0, 1), (1, 2))


def test_a_point_left_behind_cannot_be_revisited():
    filter_ = Filter(1.0, 10.0)
    assert accepts(filter_, (0, 1), (1, 0.5))
    assert not accepts(filter_, (1, 0.5), (0, 1))


def test_a_promised_descent_must_be_delivered():
    assert not accepts(Filter(0.0, 10.0), (0, 0), (-1e-9, 0), slope=-1.0)
    assert accepts(Filter(0.0, 10.0), (0, 0), (-0.1, 0), slope=-1.0)


def test_neither_measure_may_explode():
    assert not accepts(Filter(1.0, 10.0), (0, 1), (-1e6, 11))
    assert not accepts(Filter(1.0, 10.0), (0, 1), (1e6, 0))


def test_a_filter_that_keeps_blocking_is_emptied():
    filter_ = Filter(1.0, 1e3)
    filter_.remember(Merit(-5.0, 0.1))
    verdicts = []
    for _ in range(7):
        filter_.begin_search(1.0)
        verdicts.append(accepts(filter_, (0, 1), (-1, 0.9)))
    assert not verdicts[0]
    assert verdicts[-1]
