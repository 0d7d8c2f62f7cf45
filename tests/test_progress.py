import io
import logging
import sys
import threading

import pytest

import control_lpv as lpv
from control_lpv import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.shown = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "lqr: solving" in text:
            self.shown.set()
        return super().write(text)


def test_nothing_is_written_to_a_file(capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    with progress.progress_line("lqr") as report:
        report("solving")
    assert capsys.readouterr() == ("", "")


def test_a_terminal_shows_the_step_during_a_wait_and_is_cleared_after_an_error(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "DELAY", 0.05)

    def failing():
        with progress.progress_line("lqr") as report:
            report("solving")
            assert terminal.shown.wait(30)
            raise KeyError

    with pytest.raises(KeyError):
        failing()
    assert terminal.getvalue().endswith(" \r")


def test_the_steps_of_a_design_are_logged(caplog):
    with caplog.at_level(logging.INFO, "control_lpv"):
        lpv.lqr(lpv.lpvss([[[0]], [[1]]], 1, 1, 0, bounds=[(-1, 1)]), 1, 1)
    assert "lqr: minimizing the cost" in caplog.messages
