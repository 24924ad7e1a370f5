import gc
import os
import re

# As the command line does: the matrices are small, and the library's threads would only spin.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

gc.set_threshold(100_000)  # Compiling and building pages make millions of objects that are not garbage.

THOROUGH = re.compile(
    r"any_sequence_of_controls.*\[(.*two-layer|targeting-barotropic|gain-form|land|tuning)\]"
    r"|every_preset_runs.*\[(.*two-layer|land)\]|stored_envelopes_are_what.*\[21\]|an_installed_copy.*\[git\]"
    r"|published_rmse(\[enkf\]|_of_the_etkf)|a_stopped_sweep.*130|a_cluster_gives|a_full_disk_is_one_line"
    r"|a_small_study_scores|skill_at_t21|papers_filter_has|wilcoxon_test_pairs|printed_spelling_cancels"
    r"|truth_that_the_ensemble_fits|study_reports_the_chosen_case|very_first_start|long_work_can_be_cancelled"
    r"|a_map_can_be_cancelled|what_tuning_finds|each_filter_is_tuned|empirical_maps_can_be_stopped"
    r"|one_call_opens_the_app|a_refusal_gives_way|several_processes|visitors_do_not_touch"
)
"""The slowest tests. With them, a run on two busy cores would pass a quarter of an hour."""


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Also run the slowest tests.")


def pytest_collection_modifyitems(config, items):
    slow = [] if config.getoption("--thorough") else [item for item in items if THOROUGH.search(item.name)]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if item not in slow]
