cimport cython

from meiclient.host.journal.recorder cimport Recorder

cdef double PROMPT, BURST, SLICE
cdef int LEAST, USUAL, MOST, SPIN, SLEEP, GIVE_UP, RETRY_EVERY, SELECT_LIMIT

@cython.final
cdef class Pump:
    cdef object _recv, _port, _received, _callbacks, _on_congested
    cdef Py_ssize_t _descriptor, _way, _waits, _wakings, _size
    cdef public object send
    cdef public Py_ssize_t segment
    cdef Recorder _recorder
    cdef readonly bint is_open, answers_due, is_behind
    cdef readonly bytes unsent

    @cython.locals(start=double, wakings=Py_ssize_t)
    cpdef bint read_burst(self) except -1
    @cython.locals(deadline=double)
    cdef bint _read_promptly(self) except -1
    @cython.locals(data=bytes, start=double, size=Py_ssize_t, fits=Py_ssize_t)
    cpdef bint read(self) except -1
    @cython.locals(first=Py_ssize_t, size=Py_ssize_t, at=Py_ssize_t)
    cpdef write(self, list packets)
    cdef _put(self, bytes data)
    @cython.locals(count=Py_ssize_t)
    cpdef send_unsent(self)
