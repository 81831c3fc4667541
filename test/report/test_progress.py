import sys

from vo_ros.report.progress import progress


def test_the_bar_shows_only_on_a_terminal(capsys, monkeypatch):
    assert list(progress("abcd", 4)) == list("abcd")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert list(progress("abcd", 4)) == list("abcd")
    assert "[######------------------] 1/4" in capsys.readouterr().err
