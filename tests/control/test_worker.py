import sys

import numpy as np
import pytest

from ryu_vswitch.control.worker import Worker
from ryu_vswitch.errors import NotReady


def test_large_arrays_pass_both_ways_and_a_call_that_cannot_be_sent_spoils_no_other():
    worker, table = Worker(), np.arange(120_000).reshape(300, 400).T
    try:
        with pytest.raises(NotReady, match="did not finish"):
            worker.call(len, (lambda: None,), 240, lambda: False)
        assert (worker.call(abs, (-table,), 240, lambda: False) == table).all()
    finally:
        worker.close()


def test_a_stray_module_in_the_working_folder_is_not_imported(tmp_path, monkeypatch):
    (tmp_path / "pickle.py").write_text("raise SystemExit('a stray file was run')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(filter(None, sys.path)))
    worker = Worker()
    try:
        assert worker.call(abs, (-1,), 240, lambda: False) == 1
    finally:
        worker.close()
