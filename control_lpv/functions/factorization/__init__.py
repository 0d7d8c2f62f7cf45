"""Exact factorizations of static functions, and the reason when there is no bounded one."""

from .factors import Factorization as Factorization
from .factors import factorize as factorize
