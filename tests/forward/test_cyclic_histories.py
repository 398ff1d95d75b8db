"""No result and no refusal depends on the order of the calls, or on calls that were undone."""

from collections import Counter
from random import Random

import cyclic_histories
import pytest
from seeded import seeds

WANTED = {
    "BEST": {"changed": 25},
    "BEST_BY_ACCIDENT": {"changed": 8, "refused": 4},
    "ROLLUPS": {"changed": 20, "refused": 6},
    "TWO_NOTS": {"changed": 8, "refused": 4},
    "DETOURS": {"changed": 20},
}


@seeds(2)
@pytest.mark.usefixtures("sizes")
@pytest.mark.parametrize("family", WANTED)
def test_a_history_ends_where_a_new_store_does(seed, family, tmp_path):
    rng, seen = Random(seed), Counter()
    for number in range(20):
        print(f"# history {number}")
        history = cyclic_histories.CyclicHistory(
            rng, tmp_path / f"{number}.db", getattr(cyclic_histories, family)
        )
        history.run(16)
        seen += history.seen
        if seen >= Counter(WANTED[family]):
            return
    pytest.fail(f"the histories hardly exercise what they are for: {seen}")
