import gc
import threading


def test_garbage_ends_on_the_windows_thread_however_much_a_solver_allocates(qtbot):
    ended_on = []

    class InCycle:
        def __del__(self):
            ended_on.append(threading.current_thread())

    def solve():
        garbage = InCycle()
        garbage.itself = garbage
        del garbage
        kept.extend([] for _ in range(10 * gc.get_threshold()[0]))

    kept, solver = [], threading.Thread(target=solve)
    solver.start()
    solver.join()
    qtbot.waitUntil(lambda: bool(ended_on), timeout=200_000)
    assert ended_on == [threading.main_thread()]
