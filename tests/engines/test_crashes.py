"""What could take the whole process down. Each case runs in a process of its own."""

import sys

import pytest

import bayesmev as bm
from tests.helpers import allow_warnings, gumbel_rows, in_new_process

pytestmark = allow_warnings


@pytest.mark.slow
def test_first_fits_on_eight_threads_beside_an_import_of_arviz():
    script = """
    import threading
    from concurrent.futures import ThreadPoolExecutor
    import bayesmev as bm

    sample = bm.Angles(bm.family("logistic", alpha=0.5, dim=3).rvs(100, random_seed=1))
    together = threading.Barrier(9)

    def fit(_):
        together.wait()
        return bm.fit(sample, "logistic", random_seed=1, progressbar=False).params["alpha"].item()

    with ThreadPoolExecutor(8) as pool:
        found = pool.map(fit, range(8))
        together.wait()
        from arviz import summary
    print(len(set(found)))
    """
    assert in_new_process(script) == "1\n"


def test_no_module_stands_in_for_another():
    script = """
    import sys
    import bayesmev as bm

    class Watch:
        def find_spec(self, name, *rest):
            arviz = sys.modules.get("arviz")
            assert arviz is None or arviz.__spec__ is not None

    sys.meta_path.insert(0, Watch())
    sample = bm.Angles(bm.family("logistic", alpha=0.5, dim=2).rvs(50, random_seed=1))
    print(bm.fit(sample, "logistic", random_seed=1, progressbar=False).family)
    """
    assert in_new_process(script) == "logistic\n"


@pytest.mark.skipif(sys.platform == "win32", reason="there are no limits on file size to set")
def test_a_save_that_runs_out_of_room(tmp_path):
    script = """
    import resource, sys
    import bayesmev as bm

    w = bm.family("logistic", alpha=0.5, dim=3).rvs(3000, random_seed=1)
    fit = bm.fit_mle(bm.Angles(w), "logistic")
    fit.save(sys.argv[1])
    for room in (60_000, 20_000, 3000):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        try:
            fit.save(sys.argv[1])
        except bm.InputError as error:
            print(error)
    assert bm.load(sys.argv[1]).loglik == fit.loglik
    """
    assert in_new_process(script, tmp_path / "fit.nc").count("File too large") == 3
    assert len(list(tmp_path.iterdir())) == 1


def test_damage_anywhere_is_found_before_hdf5_reads_the_file(tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    bm.fit_mle(bm.ThresholdExcesses(gumbel_rows(200)), "logistic").save(path)
    whole = path.read_bytes()
    monkeypatch.setattr("xarray.open_dataset", lambda *a, **k: pytest.fail("HDF5 was reached"))
    zeroed = [
        whole[:at] + bytes(len(whole[at : at + 512])) + whole[at + 512 :]
        for at in range(0, len(whole), 512)
    ]
    for damaged in (*zeroed, whole[:-1], whole[:-200], whole[: len(whole) // 2], whole + b"\0"):
        if damaged != whole:
            path.write_bytes(damaged)
            with pytest.raises(bm.InputError, match="damaged"):
                bm.load(path)


def test_more_draws_than_memory_holds_are_refused():
    script = """
    import bayesmev as bm

    data = bm.family("logistic", alpha=0.5, dim=30).max_stable(300, random_seed=1)
    for call in (
        lambda: bm.fit(bm.RadialExcesses(data), "logistic", draws=10**6, chains=256),
        lambda: bm.fit(bm.RadialExcesses(data), "husler_reiss", draws=10**6, chains=4),
        lambda: bm.conditional.fit(data, tune=10**6, chains=256),
    ):
        try:
            call()
        except bm.InputError as error:
            print(error)
    """
    assert in_new_process(script, timeout=60).count("would not fit in memory") == 3


@pytest.mark.slow
def test_a_machine_that_forbids_machine_code_still_fits():
    script = """
    import os, sys
    os.environ["PYTENSOR_FLAGS"] = "cxx="
    import llvmlite.binding as llvm
    from bayesmev.distributions import compat
    import bayesmev as bm

    def forbidden(*arguments, **options):
        raise PermissionError("cannot allocate executable memory")

    llvm.create_mcjit_compiler = llvm.check_jit_execution = forbidden
    sample = bm.Angles(bm.family("logistic", alpha=0.5, dim=2).rvs(200, random_seed=1))
    if not compat.is_new():
        try:
            bm.fit(sample, "logistic")
        except bm.InputError as error:
            assert "Uninstall Numba" in str(error)
            sys.modules["numba"] = None
    fit = bm.fit(sample, "logistic", None, 30, 30, 1, random_seed=1, progressbar=False)
    mle = bm.fit_mle(sample, "logistic")
    assert abs(fit.params["alpha"] - mle.params["alpha"]) < mle.stderr["alpha"]
    print(fit.warnings[-1])
    """
    assert "PyMC's sampler was used" in in_new_process(script)


def test_one_far_off_cell_in_a_workbook(tmp_path):
    script = """
    import sys
    import openpyxl
    import bayesmev as bm

    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, 4]):
        book.active.append(row)
    book.active["XFD1048576"] = 1
    book.save(sys.argv[1])
    try:
        bm.read_table(sys.argv[1])
    except bm.InputError as error:
        print(error)
    """
    assert "cells" in in_new_process(script, tmp_path / "far.xlsx")
