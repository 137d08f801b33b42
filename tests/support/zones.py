"""The user's time zone."""

import os
import time
from contextlib import contextmanager
from unittest import mock


@contextmanager
def user_in(zone):
    try:
        with mock.patch.dict(os.environ, TZ=zone):
            time.tzset()
            yield
    finally:
        time.tzset()
