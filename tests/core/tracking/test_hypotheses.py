from itertools import permutations, product

import numpy as np
import pytest

from swarmscope.core.estimation.assignment import match_below, ranked_assignments
from swarmscope.core.tracking import hypotheses
from swarmscope.core.tracking.gating import MISSED, contenders
from swarmscope.core.tracking.hypotheses import Hypothesis, Node, Option


@pytest.mark.parametrize("seed", range(60))
def test_murty_ranks_every_assignment_as_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, [5, 6]).tolist()
    cost = rng.normal(size=(rows, columns)).round(seed % 3)  # rounding makes ties
    cost[rng.random(cost.shape) < 0.25] = np.inf
    totals = {choice: cost[range(rows), choice].sum() for choice in permutations(range(columns), rows)}
    feasible = {choice: total for choice, total in totals.items() if total < np.inf}
    ranked = list(ranked_assignments(cost))
    assert sorted(tuple(choice) for _, choice in ranked) == sorted(feasible)
    assert [total for total, _ in ranked] == pytest.approx(sorted(feasible.values()))


def test_a_partial_matching_does_not_buy_two_poor_pairs_with_one_good_one():
    rows, columns = match_below(np.array([[0.0, 0.9], [0.9, np.inf]]), 1.0)
    assert (rows.tolist(), columns.tolist()) == ([0], [0])


def random_choices(rng, targets, cameras):
    """As gating makes them: whatever a target can see in the first cameras, it can miss in the rest."""
    choices = []
    for _ in range(targets):
        sightings = {(MISSED,) * cameras}
        for _ in range(3):
            picks = [int(rng.choice([MISSED, *range(4 * c, 4 * c + 3)])) for c in range(cameras)]
            sightings |= {(*picks[:n], *[MISSED] * (cameras - n)) for n in range(cameras + 1)}
        choices.append(sorted(Option(rng.normal(0, 4), picks, 0) for picks in sorted(sightings)))
    return choices


def conflict_free(options):
    used = [pick for option in options for pick in option.picks if pick != MISSED]
    return len(used) == len(set(used))


def brute_force(parents):
    totals = sorted(
        cost + sum(option.cost for option in options)
        for cost, choices in parents
        for options in product(*choices)
        if conflict_free(options)
    )
    return [total for total in totals if total <= totals[0] + hypotheses.MARGIN]


@pytest.mark.parametrize("seed", range(60))
def test_k_best_hypotheses_over_parents_and_cameras_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    targets, cameras = rng.integers(1, 5), rng.integers(2, 4)
    parents = [(rng.random(), random_choices(rng, targets, cameras)) for _ in range(2)]
    found = hypotheses.best_choices(parents, 5)
    assert [cost for cost, _, _ in found] == pytest.approx(brute_force(parents)[:5])
    assert all(conflict_free(options) for _, _, options in found)
    assert conflict_free(hypotheses.nearest_neighbours(parents[0][1]))


@pytest.mark.parametrize("seed", range(30))
def test_dropping_hopeless_sightings_changes_no_hypothesis(seed):
    choices = random_choices(np.random.default_rng(seed), 3, 2)
    flat = [(target, option) for target, options in enumerate(choices) for option in options]
    owner, picks, cost = (
        np.array(column) for column in zip(*((t, o.picks, o.cost) for t, o in flat), strict=True)
    )
    kept = contenders(owner, np.arange(3), picks, cost, 8, hypotheses.MARGIN)
    fewer = [
        [o for (t, o), keep in zip(flat, kept, strict=True) if keep and t == target] for target in range(3)
    ]
    assert brute_force([(0, fewer)]) == brute_force([(0, choices)])


def node(target, parent, *picks):
    return Node(target, parent, picks, 0)


def test_scan_back_drops_children_of_other_parents():
    root = node(0, None, 0, 1)
    early, late = node(0, root, 0, 1), node(0, root, 2, 3)
    cluster = [Hypothesis(k, (node(0, parent, k, 9),)) for k, parent in enumerate([late, early, late])]
    assert [h.cost for h in hypotheses.scan_back(cluster, 1)] == [0, 2]
    assert [h.cost for h in hypotheses.scan_back(cluster, 2)] == [0, 1, 2]
    assert [h.cost for h in hypotheses.scan_back(cluster, 0)] == [0]


def test_merged_clusters_split_again_where_targets_share_no_streak():
    rivals = [
        Hypothesis(0.0, (node(0, None, 0, 10), node(1, None, 1, 11))),
        Hypothesis(1.0, (node(0, None, 1, 11), node(1, None, 0, 10))),
    ]
    loner = [Hypothesis(0.0, (node(2, None, 2, 12),)), Hypothesis(0.5, (node(2, None, 3, 12),))]
    merged = hypotheses.merge([rivals, loner], 4)
    assert [h.cost for h in merged] == [0, 0.5, 1, 1.5]
    assert hypotheses.split(merged, 1) == [rivals, loner]
