"""Work goes on where no more threads can be had."""

import threading

from weakform.native.threads import side_by_side


def test_without_threads(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert side_by_side(abs, [-1, 2, -3]) == [1, 2, 3]
