import os
import subprocess
import sys
from inspect import signature
from pkgutil import resolve_name

from swarmscope.core.compiling import example, listed_kernels


def test_a_cached_kernel_follows_a_change_in_a_file_that_it_reaches_through_another(tmp_path):
    (package := tmp_path / "swarmscope_probe").mkdir()
    kernel = "from swarmscope.core.kernels import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
    (package / "middle.py").write_text(
        kernel.format("from swarmscope_probe.inner import SIZE", "size", "SIZE")
    )
    (package / "outer.py").write_text(
        kernel.format("from swarmscope_probe import middle", "twice", "2 * middle.size()")
    )
    ask = "from swarmscope_probe.outer import twice; print(twice(), len(twice.stats.cache_hits))"

    def answer(size):
        (package / "inner.py").write_text(f"SIZE = {size}\n")
        return subprocess.check_output([sys.executable, "-B", "-c", ask], cwd=tmp_path, text=True).split()

    assert [answer(1), answer(1), answer(5)] == [["2", "0"], ["2", "1"], ["10", "0"]]
    assert len(list(package.rglob("outer.*.nbi"))) <= 1


def test_every_listed_kernel_exists_and_takes_so_many_arguments():
    for name, signatures in listed_kernels().items():
        for arguments in signatures:
            signature(resolve_name(name).py_func).bind(*map(example, arguments))


def test_only_the_kernels_of_imported_modules_are_compiled_ahead_and_only_once(tmp_path):
    ask = """
from swarmscope.core.background.first_guess import ranked
from swarmscope.core.compiling import compile_ahead, np
compile_ahead(lambda stage, done, total: print(done, total))
ranked(np.zeros((3, 2, 2), np.float32), np.array([1]))
print(len(ranked.stats.cache_hits))
"""
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    answers = [subprocess.check_output([sys.executable, "-c", ask], env=cold, text=True) for _ in range(2)]
    assert [answer.splitlines() for answer in answers] == [["0 1", "1 1", "1"], ["1"]]
