cimport cython

from meiclient.feeds.core cimport runs
from meiclient.feeds.core.arbiter cimport Arbiter
from meiclient.feeds.core.runs cimport i64

@cython.final
cdef class Line:
    cdef readonly str name, address
    cdef public object up
    cdef public i64 heard, datagrams, messages, first, missed, late, malformed
    cdef Arbiter _arbiter
    cdef object _split
    cdef i64 _session, _highest

    cpdef void receive(self, bytes datagram, i64 now)
    @cython.locals(session=i64, count=i64, first=i64)
    cpdef bint take_run(self, bytes data, i64 now)
    cdef void _count(self, i64 session, i64 first, i64 last)
