cimport cython

from meiclient.sim.exchange cimport pricing
from meiclient.sim.exchange.trading cimport away
from meiclient.sim.exchange.state.accounts cimport OptionClass
from meiclient.sim.exchange.state.book cimport Book, Interest, i64

cdef double _AWAY, _PENNY, _SCALE

@cython.final
cdef class Rival:
    cdef readonly i64 number, size
    cdef readonly double width

@cython.final
cdef class Makers:
    cdef OptionClass _option_class
    cdef object _market, _seen, _back_at
    cdef double _caution
    cdef list _rivals, _quotes, _series
    cdef double[::1] _low, _high
    cdef dict _rows
    cdef i64 _steps

    @cython.locals(spot=double, low=double, high=double, row=Py_ssize_t, stale=list)
    @cython.locals(option_class=OptionClass)
    cpdef bint update(self)
    @cython.locals(one_second=double)
    cpdef double edge(self, double value, double delta)
    @cython.locals(book=Book, quote=Interest, moved=list, rival=Rival, at=Py_ssize_t, sequence=i64)
    @cython.locals(value=double, delta=double, edge=double, slack=double, spot=double, width=double)
    cdef _requote(self, Py_ssize_t row)
    @cython.locals(quote=Interest)
    cdef _set(self, Py_ssize_t at, Book book, Rival rival, bint is_bid, i64 price, list moved)
