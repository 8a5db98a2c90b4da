"""One broker for all the processes of a pytest-xdist run."""

import time
from contextlib import ExitStack, contextmanager

from filelock import FileLock, Timeout

from tests.broker.discovery import any_broker


@contextmanager
def shared_broker(folder, user):
    """The first user to ask starts it, and stops it once all have finished with it."""
    guard, address = FileLock(folder / "broker.lock"), folder / "broker.address"
    with ExitStack() as stack:
        with guard:
            if not address.exists():
                address.write_text(stack.enter_context(any_broker()))
                stack.callback(_await_other_users, folder, guard, address)
            # A lock, since that ends with a process that crashes.
            stack.enter_context(FileLock(folder / f"{user}.user"))
        yield address.read_text()


def _await_other_users(folder, guard, address):
    while True:
        with guard:
            if not any(map(_is_held, folder.glob("*.user"))):
                address.unlink()
                return
        time.sleep(0.2)


def _is_held(path):
    try:
        with FileLock(path, timeout=0):
            return False
    except Timeout:
        return True
