import pytest
from driving import LAPTOP, PHONE, Visitor, launch_chromium, serving
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture(scope="package")
def server():
    with serving() as started:
        yield started


def watched(browser, server, screen):
    """Any script error, request to another host or server traceback fails the test."""
    address, log = server
    seen, visitor = len(log()), Visitor(browser, address, screen)
    yield visitor
    for context in browser.contexts:
        context.close()
    assert visitor.problems == []
    assert "Traceback" not in log()[seen:], log()[seen:]


@pytest.fixture
def visitor(browser, server):
    yield from watched(browser, server, LAPTOP)


@pytest.fixture
def phone(browser, server):
    yield from watched(browser, server, PHONE)
