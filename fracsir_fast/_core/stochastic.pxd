# Exact stochastic runs, one person at a time, and their random numbers.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint64_t

from .program cimport Equations, Status


# ---- A stream of random numbers for each run.

cdef struct Stream:
    uint64_t a, b, c, d


cdef Stream open_stream(const uint64_t* key, uint64_t number) noexcept nogil  # the key has four random words
cdef double draw_normal(Stream* s) noexcept nogil


# ---- Moves people one at a time, at the rates of a program and at the ends of their stays.

cdef struct Move:  # a flow at a rate. The world outside is the compartment after the last
    int source, target


cdef struct Exit:  # a way to end a stay. Those of one source are consecutive
    int source, target, kernel


# The Equations have a row for each compartment, and no right-hand side. Their guards name the registers that
# a run reads: the rate of each move, then for each exit its share and the two arguments of its law.
cdef struct Process:
    int move_count, exit_count
    const Move* moves
    const Exit* exits
    double t0, t1
    ptrdiff_t outputs
    const double* times
    long long max_events
    uint64_t[4] key


# BAD_RATE: the rate of `move` was `rate`, which is negative, not finite, or drew on an empty compartment.
# STEP_TOO_SMALL: that rate has no bound. TOO_MANY_STEPS: the run passed `max_events`.
cdef struct Fate:
    Status status
    ptrdiff_t outputs  # how many times were reached
    double t, largest  # where it ended, and the largest compartment there
    int move
    double rate


# `out` is by compartment and then by time. The key and `number` decide the run.
cdef Fate simulate(const Equations* equations, const Process* process, const double* start, uint64_t number,
                   double* out) noexcept nogil
