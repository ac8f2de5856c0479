"""The reduction against its definition, tried out day by day."""

import math
import tracemalloc

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_derplan.uncertainty.reduction import assign_to_kept, backward_reduction


def by_definition(curves, n_kept):
    def total_distance(kept):
        return round(sum(min(math.dist(curve, curves[day]) for day in kept) for curve in curves), 9)

    kept = list(range(len(curves)))
    while len(kept) > n_kept:
        kept.remove(min(kept, key=lambda removed: total_distance([day for day in kept if day != removed])))
    return kept


# Values on a coarse grid give many ties and identical days.
@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=12), st.integers(1, 6))
def test_the_reduction_follows_its_definition_also_in_ties(points, n_kept):
    curves = np.array(points) / 10
    assert backward_reduction(curves, n_kept).tolist() == by_definition(curves.tolist(), n_kept)


def test_the_reduction_follows_its_definition_across_blocks(monkeypatch):
    monkeypatch.setattr("pp_derplan.uncertainty.reduction.BLOCK_SIZE", 7)
    curves = np.random.default_rng(0).random((40, 5))
    assert backward_reduction(curves, 4).tolist() == by_definition(curves.tolist(), 4)


def test_a_day_goes_to_the_earliest_of_its_nearest_and_a_kept_day_to_itself():
    nearest, distance = assign_to_kept(np.array([[0.0], [2.0], [2.0], [1.0], [5.0]]), np.array([0, 1, 2]))
    assert nearest.tolist() == [0, 1, 2, 0, 1]
    assert distance.tolist() == [0, 0, 0, 1, 3]


def test_ten_years_find_their_clusters_without_a_matrix_of_all_distances():
    cluster = np.arange(3653) % 9
    curves = cluster[:, None] + np.random.default_rng(0).uniform(0, 0.01, (3653, 4))
    tracemalloc.start()
    kept = backward_reduction(curves, 9)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert sorted(cluster[kept]) == list(range(9))
    assert peak_bytes < 3653**2 * 8 / 3
