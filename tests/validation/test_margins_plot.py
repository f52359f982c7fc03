from validation.suites.margins_plot import margins_figure


def test_a_long_suite_name_stays_inside_the_figure():
    row = {"reference": 1.0, "computed": 1.001, "tolerance": 0.01, "is_ceiling": False, "passed": True}
    figure = margins_figure([row | {"suite": suite} for suite in ("gauss", "many-revolutions")])
    assert figure.get_tightbbox().x0 >= 0
