"""Ctrl-C around remeshing, whose library would take over the signals of the process."""

import pytest
from samples import output_of, unit, x

import weakform as wf
from weakform.mesh import mmg

pytest.importorskip("mmgpy")

PROGRAM = """
import os, signal, threading, time
import weakform as wf

def interrupted(work):
    try:
        work()
    except KeyboardInterrupt:
        return "interrupted"

signal.signal(signal.SIGINT, signal.default_int_handler)
field = wf.Space(wf.mesh.rectangle((0, 1), (0, 1), 4, 4), 2).interpolate(lambda x, y: x * x + y * y)
worker = threading.Thread(target=wf.remesh, args=(field, 50))
worker.start()
worker.join()
print(interrupted(lambda: (os.kill(os.getpid(), signal.SIGINT), time.sleep(60))))
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
print(interrupted(lambda: wf.remesh(field, 3_000_000)))
print(35 < len(wf.remesh(field, 50).points) <= 50)
"""


def test_ctrl_c_after_a_worker_thread_and_during_remeshing():
    assert output_of("-c", PROGRAM).split() == ["interrupted", "interrupted", "True"]


def test_a_process_that_ended_is_replaced():
    field = wf.Space(unit("triangle", 3), 2).interpolate(x**2)
    first = wf.remesh(field, 40)
    for worker in (worker for workers in mmg._idle.values() for worker in workers):
        worker.kill()
        worker.wait()
    assert (wf.remesh(field, 40).points == first.points).all()
