"""Lets doctest find the examples of public names: it skips those whose ``__module__`` is another module."""

import pytest

import fracsir_fast as fs
from fracsir_fast._pickling import HOMES


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    if not collector.nodeid.startswith("fracsir_fast/"):
        return (yield)
    for name in fs.__all__:
        getattr(fs, name)
    with pytest.MonkeyPatch.context() as patch:
        for item, home in HOMES.items():
            patch.setattr(item, "__module__", home)
        return (yield)
