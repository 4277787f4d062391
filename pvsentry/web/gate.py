"""Under which names the console is reached, and how much clients may ask of the server."""

import ipaddress
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from urllib.parse import urlsplit

from fastapi import HTTPException
from limits import RateLimitItem, RateLimitItemPerHour, RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter

from pvsentry.model.errors import InputError

LOGINS_AN_ADDRESS = RateLimitItemPerMinute(10, 5)
LOGINS_A_NAME = RateLimitItemPerHour(30)
MAX_BODY_BYTES = 64_000
# Reading an export takes several times its size in memory.
UPLOADS_AT_ONCE = 2
# Eight of the largest pushes, or the largest batches of some 400 agents.
PUSHED_BYTES_AT_ONCE = 128_000_000


class Gate:
    """Counts are kept in this process. A refusal is an HTTPException that states the limit."""

    def __init__(self, hosts: Sequence[str] = (), max_upload_mb: int = 100, requests_a_minute: int = 600) -> None:
        for host in hosts:
            if not host or not all(letter.isalnum() or letter in "-._" for letter in host):
                raise InputError(f"--allowed-host: {host!r} should be a bare name, such as pv.example.com")
        self.hosts = frozenset(host.lower().rstrip(".") for host in hosts)
        self.max_upload_bytes = max_upload_mb * 1_000_000
        self._requests = RateLimitItemPerMinute(requests_a_minute)
        self._limiter = MovingWindowRateLimiter(MemoryStorage())
        self._uploads = threading.BoundedSemaphore(UPLOADS_AT_ONCE)
        self._pushed_bytes = 0

    def count_request(self, address: str) -> None:
        self._count(self._requests, "requests a minute from one address", address)

    def count_login(self, address: str, name: str) -> None:
        self._count(LOGINS_AN_ADDRESS, "logins in five minutes from one address", address)
        self._count(LOGINS_A_NAME, "logins an hour under one name", name)

    @contextmanager
    def uploading(self) -> Iterator[None]:
        if not self._uploads.acquire(blocking=False):
            detail = f"the limit is {UPLOADS_AT_ONCE} uploads at a time; try again in a minute"
            raise HTTPException(429, detail, {"Retry-After": "60"})
        try:
            yield
        finally:
            self._uploads.release()

    @contextmanager
    def pushing(self) -> Iterator[Callable[[int], None]]:
        """Yields a function to call with a push's size as it grows. Only the event loop's thread may use it."""
        held = 0

        def hold(size: int) -> None:
            nonlocal held
            self._pushed_bytes, held = self._pushed_bytes + size - held, size
            if self._pushed_bytes > PUSHED_BYTES_AT_ONCE:
                detail = f"the limit is {PUSHED_BYTES_AT_ONCE:,} bytes of pushes at a time; send it again later"
                raise HTTPException(429, detail, {"Retry-After": "5"})

        try:
            yield hold
        finally:
            self._pushed_bytes -= held

    def _count(self, limit: RateLimitItem, what: str, who: str) -> None:
        if not self._limiter.hit(limit, what, who):
            wait = max(math.ceil(self._limiter.get_window_stats(limit, what, who).reset_time - time.time()), 1)
            detail = f"the limit is {limit.amount:,} {what}; try again in {wait:,} seconds"
            raise HTTPException(429, detail, {"Retry-After": str(wait)})


def needs_no_dns(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return True


def names_in(url: str | None) -> list[str]:
    """The URL's host, if it is one that has to be allowed."""
    host = urlsplit(url or "").hostname
    return [] if host is None or needs_no_dns(host) else [host]
