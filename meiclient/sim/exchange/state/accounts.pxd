cimport cython

from meiclient.sim.exchange.state.book cimport Book, i64

@cython.final
cdef class OptionClass:
    cdef public double spot, volatility
    cdef public i64 revision
    cdef public list books
    cdef public dict accounts
    cdef public object cloud, underlying, symbol, status, is_open, opens_at, min_quote_size, formula
    cdef i64 _closes

    cpdef worth(self, Book series, spot=*)
