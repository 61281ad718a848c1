cimport cython

from meiclient.sim.exchange cimport pricing
from meiclient.sim.exchange.clock cimport Clock
from meiclient.sim.exchange.state.book cimport Book, i64

cdef double _SCALE

@cython.final
cdef class OptionClass:
    cdef public double spot, volatility
    cdef public i64 revision
    cdef public list books
    cdef public dict accounts
    cdef public object cloud, underlying, symbol, status, is_open, opens_at, min_quote_size, formula
    cdef readonly i64 closes
    cdef Clock _clock

    @cython.locals(years=double)
    cpdef (double, double) worth(self, Book series, double spot=*)
    cpdef double value(self, Book series, double spot=*)

@cython.locals(option_class=OptionClass, value=double)
cpdef double fair_price(Book series)
