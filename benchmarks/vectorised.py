"""Whether the passes over the pixels really use this processor's vector units.

Each is timed as compiled, and again with the compiler's vectorisers switched off. Near 1 is a fault.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter

from harness import print_table


def seconds_per_pass() -> Counter:
    import numpy as np

    from swarmscope.core.background import binning, broad_changes, contrast, model, passes
    from swarmscope.core.streaks import seeds

    spent = Counter()

    def timed(module, name):
        function = getattr(module, name)

        def run(*given):
            started = time.perf_counter()
            answer = function(*given)
            spent[name] += time.perf_counter() - started
            return answer

        setattr(module, name, run)

    for module, names in (
        (binning, ["_binned"]),
        (broad_changes, ["_block_changes"]),
        (passes, ["survey", "weigh_and_learn"]),
        (seeds, ["prepare"]),
    ):
        for name in names:
            timed(module, name)
    rng = np.random.default_rng(0)
    raw = [rng.poisson(500, (1040, 1392)).astype(np.uint16) for _ in range(7)]
    background = model.Background(binning.binned(raw[0], 2), contrast.Lighting(), 25)
    picture = seeds.Picture(*np.empty((4, 520, 696), np.float32))
    for frame in range(9):  # in the first images, every row gets both predictions
        if frame == 1:
            spent.clear()
        images = [binning.binned(raw[(frame + k) % 7], 2) for k in range(5)]
        seeds.prepare(*background.subtract(images), np.float32(0.1), picture)
    return spent


def in_a_process(vectorised: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        switches = dict.fromkeys(("NUMBA_LOOP_VECTORIZE", "NUMBA_SLP_VECTORIZE"), "0")
        environment = os.environ | {"NUMBA_CACHE_DIR": cache} | ({} if vectorised else switches)
        return json.loads(subprocess.check_output([sys.executable, __file__, "one"], env=environment))


if sys.argv[1:]:
    print(json.dumps(seconds_per_pass()))
else:
    with_vectors, without = in_a_process(True), in_a_process(False)
    print_table({name: {"times faster": without[name] / with_vectors[name]} for name in with_vectors})
