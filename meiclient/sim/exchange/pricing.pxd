cimport cython
from libc cimport math

ctypedef long long i64

cdef double _ROOT_TWO, _SCALE, _TICK_BREAK, _YEAR

cpdef double years_left(i64 expires, double time_of_day)
@cython.locals(forward=double, spread=double, d1=double, delta=double, call=double)
cpdef (double, double) black_scholes(
    bint is_call, double strike, double spot, double volatility, double years
)
@cython.locals(tick=i64, rounded=i64)
cpdef i64 round_down(double price, tuple ticks)
@cython.locals(tick=i64, rounded=i64)
cpdef i64 round_up(double price, tuple ticks)
