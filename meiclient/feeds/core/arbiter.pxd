cimport cython

from meiclient.feeds.core cimport runs
from meiclient.feeds.core.runs cimport i64

@cython.final
cdef class Arbiter:
    cdef public object _deliver
    cdef public i64 heard
    cdef readonly i64 session, next, highest, delivered, dropped, held_bytes
    cdef readonly object holes
    cdef i64 _capacity
    cdef dict _held
    cdef list _firsts

    cpdef bint accept(self, i64 first, i64 last, bytes run, i64 now, bint recovered)
    cdef void _release(self, i64 first, i64 last, bytes run, i64 arrived, bint recovered)
