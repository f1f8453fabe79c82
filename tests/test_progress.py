import io
import re
import sys
import threading

import pytest

import mrlik as mr
from mrlik import progress
from mrlik.engine.threads import in_threads


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.has_a_likelihood = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        if "-2logL" in text:
            self.has_a_likelihood.set()
        return super().write(text)


class Notebook(Screen):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def no_delay(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)


def held_until_drawn(monkeypatch, screen):
    reached = progress.reached
    monkeypatch.setattr(progress, "reached", lambda at: (reached(at), screen.has_a_likelihood.wait(30)))


@pytest.mark.parametrize("screen", [Screen(is_terminal=True), Notebook(is_terminal=False)])
def test_a_long_fit_shows_its_start_and_likelihood_and_then_clears_the_line(
    birds, monkeypatch, capsys, no_delay, screen
):
    monkeypatch.setattr(sys, "stderr", screen)
    held_until_drawn(monkeypatch, screen)
    mr.CJS(name="birds").fit(birds)
    assert re.search(r"birds: start 1, step 1, -2logL \d+\.\d\d \[\d+ s\]", screen.getvalue())
    assert not screen.getvalue().split("\r")[-2].strip()
    assert capsys.readouterr().out == ""


def test_nothing_goes_to_a_file_or_a_pipe(birds, monkeypatch, no_delay):
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal=False))
    mr.CJS().fit(birds)
    assert screen.getvalue() == ""


def test_a_short_fit_shows_nothing(birds, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 3600)
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal=True))
    mr.CJS().fit(birds)
    assert screen.getvalue() == ""


def test_starts_on_other_threads_report_to_the_same_line(monkeypatch, no_delay):
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal=True))
    with progress.shown("a model whose name is far too long for the line", "starts 2-5 of 9"):
        list(in_threads(progress.reached, [-10.0, -10.0]))
        screen.has_a_likelihood.wait(30)
    assert re.search(
        r"a model whose name is\.\.\.: starts 2-5 of 9, step \d, -2logL 20.00", screen.getvalue()
    )
