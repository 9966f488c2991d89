"""One BLAS thread: the matrices here are small, and a second thread only gets in the way."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import casadi
import threadpoolctl


class _CasadiBlas(threadpoolctl.OpenBLASController):
    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _controller() -> threadpoolctl.ThreadpoolController:
    casadi.has_nlpsol("ipopt")  # Loads CasADi's own BLAS, so that the controller finds it.
    threadpoolctl.register(_CasadiBlas)
    return threadpoolctl.ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield
