"""Wait for another process to get somewhere."""

import time

import pytest


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")
