cimport cython

ctypedef long long i64

cdef double _ROOT_TWO, _TICK_BREAK, _YEAR

@cython.locals(days=i64, seconds=double)
cpdef double years_left(contract, today, double time_of_day, i64 closes=*)
@cython.locals(forward=double, strike=double, spread=double, d1=double, delta=double, call=double)
cpdef black_scholes(contract, double spot, double volatility, double years)
@cython.locals(tick=i64, rounded=i64)
cpdef i64 round_down(double price, tuple ticks)
@cython.locals(tick=i64, rounded=i64)
cpdef i64 round_up(double price, tuple ticks)
