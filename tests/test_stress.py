"""A quick part of the stress test in benchmarks/stress/, which looks for wrong predictions without a warning."""

import pytest

from benchmarks.stress.cases import FAMILY_NAMES
from benchmarks.stress.components import run_components
from benchmarks.stress.questions import run_questions
from benchmarks.stress.trials import FAILURE, TRAINED_MODELS, Outcome, run_problem
from pgvarmion.diagnostics import Diagnostic, Kind

pytestmark = pytest.mark.slow
SEED = 1
QUICK_MODELS = ("pg-varmion-direct", "pg-varmion-reduced")
# Problem n is of the family n mod 10. The slower models meet only a few problems.
PROBLEMS = dict.fromkeys((1, 2, 3, 7, 8, 10, 14, 16, 28, 37, 57, 84), QUICK_MODELS)
PROBLEMS |= dict.fromkeys((9, 15, 21), TRAINED_MODELS)


def assert_no_silent_failure(outcomes):
    assert outcomes, "the solver has refused the problem, so nothing was tested"
    assert not [each for each in outcomes if each.is_silent_failure]


@pytest.mark.parametrize(
    ("kind", "is_silent"),
    [(Kind.LARGE_ERROR, False), (Kind.OUTSIDE_TRAINING, False), (Kind.EVEN_SPACING, True), (Kind.RESONANCE, True)],
)
def test_only_a_warning_of_the_error_excuses_a_failure(kind, is_silent):
    warning = Diagnostic(kind, "The estimated error is large.", "")
    assert Outcome(0, "smooth", "bnet", "typical", {}, 0.5, 0.5, 0.0, (warning,)).is_silent_failure == is_silent


def test_the_quick_problems_cover_every_family():
    assert {number % len(FAMILY_NAMES) for number in PROBLEMS} == set(range(len(FAMILY_NAMES)))


@pytest.mark.parametrize("number", PROBLEMS)
def test_no_model_fails_silently(number):
    assert_no_silent_failure(run_problem(SEED, number, PROBLEMS[number]))


def test_good_predictions_of_a_known_linear_problem_get_no_warning():
    outcomes = [each for number in (1, 2, 3) for each in run_problem(SEED, number, QUICK_MODELS) if each.is_good]
    assert len(outcomes) >= 10
    assert not [each for each in outcomes if each.warnings]


@pytest.mark.parametrize("number", [174, 297, 317])
def test_a_regression_on_parameters_warns_in_a_corner_and_for_a_tiny_load(number):
    assert_no_silent_failure(run_problem(2, number, ("pg-varmion-direct",)))


def test_a_load_that_hardly_affects_u_does_not_hide_new_waves_in_another():
    [waves] = [each for each in run_problem(24, 74, ("pg-varmion-direct",)) if each.kind == "waves"]
    assert waves.error > 0.5
    assert waves.is_warned_of
    assert waves.estimate > waves.error / 5


def test_a_learned_form_does_not_fail_on_the_shortest_waves_that_its_sensors_hold():
    [waves] = [each for each in run_problem(25, 140, ("learned-form",)) if each.kind == "waves"]
    assert waves.error < FAILURE


def test_a_learned_form_with_a_spurious_source_warns_for_a_tiny_load():
    [tiny] = [each for each in run_problem(26, 23, ("learned-form",)) if each.kind == "tiny"]
    assert tiny.error < 0.03 or tiny.estimate > tiny.error / 2


@pytest.mark.parametrize("number", [0, 2, 4, 6, 8, 9, 13])
def test_no_output_or_gradient_fails_silently(number):
    outcomes = run_questions(SEED, number, QUICK_MODELS)
    assert {each.family for each in outcomes} >= {"u", "gradient", "max"}
    assert_no_silent_failure(outcomes)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_no_answer_about_elasticity_or_waves_fails_silently(number):
    outcomes = run_components(SEED, number, QUICK_MODELS)
    assert {each.family for each in outcomes} >= {"u", "max"}
    assert_no_silent_failure(outcomes)


def test_samples_of_sources_alone_do_not_lower_the_estimate_for_a_function():
    assert_no_silent_failure(run_components(2, 8, ("pg-varmion-direct",)))


def test_a_learned_form_knows_its_error_for_zero_loads():
    assert_no_silent_failure(run_problem(20270102, 77, ("learned-form",)))
