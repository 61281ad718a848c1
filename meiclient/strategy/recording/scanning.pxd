cimport cython

ctypedef long long i64

cdef int SKIPPED, WORD, NUMBER, SIZE, CLOCK, COUNT, _EXACT, _DATE
cdef double _NAN

@cython.final
cdef class Scanner:
    cdef str _text, _date, _zone
    cdef Py_UCS4 _delimiter
    cdef bytes _kinds
    cdef readonly list words

    @cython.locals(start=i64, end=i64, width=i64, line=i64, column=i64, kind=int, words=list)
    cpdef scan(self, i64[::1] times, double[:, ::1] numbers)
    @cython.locals(whole=i64, digits=i64, scale=i64, at=i64, letter=Py_UCS4)
    cdef double _number(self, i64 start, i64 end, bint is_size) except? -1
    @cython.locals(whole=i64, at=i64, letter=Py_UCS4)
    cdef i64 _whole(self, i64 start, i64 end)
    @cython.locals(at=i64, places=i64, hour=i64, minute=i64, second=i64, fraction=i64, _=i64)
    cdef i64 _time_of_day(self, i64 start, i64 end)
    @cython.locals(at=i64)
    cdef bint _has(self, i64 start, str part) except -1
