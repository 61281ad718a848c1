cimport cython

from meiclient.engine.core.pipe cimport Pipe

@cython.final
cdef class PortHandle:
    cdef readonly object name, address, on_backup, _engine, _port
    cdef public object write
    cdef object _generation, _driver, _lock, _now, _wall
    cdef Pipe _pipe

    cpdef bint received(self, bytes data) except -1
