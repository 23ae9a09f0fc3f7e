import sys
import time

from skmsbtm._cli import waiting


def screen(text):
    """Return the lines that a terminal is left with."""
    lines = []
    for line in text.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.rstrip())
    return lines


def test_a_silent_wait_is_counted_and_leaves_no_trace(monkeypatch, capsys):
    monkeypatch.setattr(waiting, "_PATIENCE", 0)
    monkeypatch.setattr(waiting, "_TICK", 0.001)
    written = ""
    with waiting.signs_of_life(True):
        for count in 1, 2:
            for _ in range(10_000):
                written += capsys.readouterr().err
                if "working" in written.split("\n")[-1]:
                    break
                time.sleep(0.001)
            assert screen(written)[-1].startswith("skmsbtm: working")
            print(f"step {count}", file=sys.stderr)
    assert screen(written + capsys.readouterr().err) == ["step 1", "step 2", ""]


def test_a_progress_bar_is_not_overwritten(monkeypatch, capsys):
    monkeypatch.setattr(waiting, "_PATIENCE", 0)
    clock = waiting._Clock(sys.stderr)
    clock.write(sys.stderr, "\rFitting: 10%")
    clock.tick()
    assert capsys.readouterr().err == "\rFitting: 10%"
