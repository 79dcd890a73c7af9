from matplotlib.figure import Figure

import analysis


def test_it_draws_the_median_settings_of_the_learners_that_report_a_half_life(folder):
    folder.add("fixed", [1.0, 2.0, 3.0], learner_radius=7.0)
    folder.add(
        "tuned",
        [1.0, 2.0, 3.0],
        radius=5.0,
        learner_radius=[0.1, 0.2, 0.9],
        diagnostic_half_life=lambda seed, t: 1.0 * t + seed,
    )
    radius, half_life = analysis.plot_tuning(folder.load(), ax=Figure().subplots()).figure.axes
    assert [line.get_ydata().tolist() for line in radius.lines] == [[0.2] * 3]
    assert [line.get_xydata().tolist() for line in half_life.lines] == [[[1, 2], [5, 6], [10, 11]]]
    assert analysis.plot_tuning(folder.load().select(learner="fixed"), ax=Figure().subplots()).texts
