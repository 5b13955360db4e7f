# The integrator's rules of thumb, by the part that applies them. The values were tuned on the problems of
# tests/solvers. `make ablate` switches each rule off in turn, and names a test that then fails.

cdef extern from *:
    const double TINY "1e-290"                     # nothing smaller is resolved
    const double ROUNDING "8.881784197001252e-16"  # four times that of a double
    const double SHORTEST_STEP "1e-300"
    const double GRID_RATIO "1.27"                 # just over that of two lengths in the memories' tables

# ---- Error weights
cdef double STEP_RANGE = 1 / 16.0       # a row that passes through 0 is held to this share of its largest value
cdef double MAX_RISE = 8                # and a growing one to this multiple of its first: early errors grow too
cdef double EMPTY_UNIT = 1e-3           # stands in for the smallest start, if all are 0
cdef double FLOOR_DEPTH = 1e-24         # of that start. Far down a chain, a row is a power too high to follow
cdef double NOTHING = 1e-3              # a row rises from nothing if it starts at this share of its gain
cdef double FURTHEST_HORIZON = 1e-3     # of the span: as far ahead as such a row's size is predicted,
cdef double HORIZON_CHANGE = 0.25       # unless the fastest rate changes its row by this share sooner,
cdef double FALLEN_RATE = 0.25          # or the row's own f falls to this share
cdef double FURTHEST_LEAD = 0.02        # of the span: as far ahead as the outflow of a stay is predicted
cdef double PASSED_ON = 0.25            # the share of that prediction that the next row can count on
cdef double COLLAPSE = 1e-7             # of the time into a segment: a shorter step is at a root or a pole
cdef double RESOLUTION = 1e-280         # steps this near a segment's start may err more, as small orders need
cdef double SENSITIVITY_SLACK = 30      # a sensitivity's floor, over its row's weight
cdef double LARGEST_UNIT = 1e3          # of a sensitivity over its row that is assumed, until more is seen

# ---- The round-off floor
cdef double TABLE_END = 1e-255          # of a row's peak: where a tabulated kernel is cut off
cdef double MAX_NOISE_SHARE = 0.1       # of the tolerance: more noise from other rows would add up past it
cdef double INHERITED = 100             # a row with this many times its own noise passes it on
cdef double CANCELLED = 1e-11           # of its neighbours: a smaller row is only their rounding
cdef double NOTABLE_NOISE = 0.01        # of the weight: less is not worth a Jacobian at every step
cdef double TERM_ROUNDING = 64 * DBL_EPSILON  # of a function's terms in t: more roughness is not rounding
cdef double NOTABLE_TIME_NOISE = 1e-4   # of the weight: less noise in t is dropped
cdef double TIME_NOISE_MARGIN = 4       # over what one sample of 16 nodes shows
cdef double TIME_NOISE_KEPT = 0.125     # from step to step, as a sample may be smooth by luck
cdef double EXCUSED_ERROR = 10          # tolerances of the peak: more error from noise in t is reported
cdef double NOISE_RANGE = 300           # bounds on f within this multiple of its noise show no pulse

# ---- The error test
cdef double HIGHEST_PLATEAU = 4e-14     # of a row: a flat tail below it is noise
cdef double SLOW_TAIL = 150             # the sum of the terms that are cut off, if the series does not fall
cdef double SINGULAR_START = 16         # the error of a polynomial for a power of t, over its last coefficient
cdef double HIDDEN_KINK = 9             # the margin for a kink under a series that still falls fast
cdef double KINK_MARGIN = 15            # and for one that shows in f
cdef double KINK_STEPS = 10             # with more rough steps lately, it is noise and no kink
cdef double ROUGH_FALL = 0.4            # f is rough if its series falls by less in four terms
cdef double TINY_JUMP = 4 * FLT_EPSILON  # of f: a smaller jump is coarse rounding

# ---- The nonlinear solver. Work is counted in fixed-point iterations.
cdef double ITERATION_SHARE = 3e-3      # of the weight. Iteration errors have one sign, so they add up
cdef double STALLED_BUT_CLOSE = 100     # times that share: an iteration that stalls there is at its rounding
cdef double LEAST_DAMPING = 0.25        # a row's own decay over a step, from which a sweep takes it implicitly
cdef double MILD_DAMPING = 8            # from which sweeps must go further, as the last pass magnifies the rest
cdef double MAX_DAMPING = 300           # from which that pass would magnify rounding, so Newton's method is due
cdef double NEXT_SWEEP = 0.5            # a sweep is spared if it is predicted to change less than this
cdef double WILD = 1e3                  # times the largest row: no user's function is called further out
cdef double OPENING_ITERATIONS = 300    # on a first step, where a shorter one would hardly converge faster
cdef double PATIENCE = 1.5              # on a later one, over the count that is quick
cdef double EASY = 0.75                 # of that count: with fewer, a longer step is believed to be quick too
cdef double MAX_QUICK = 56              # however dear Newton's method is: later iterates lose digits
cdef double NEWTON_ITERATIONS = 14      # after which a shorter step is cheaper
cdef double NEWTON_ITERATION_COST = 4   # of those of one step together
cdef double JACOBIANS = 4               # the most of a function for one step
cdef double STALE_RATE = 0.1            # of convergence: a slower one calls for a new Jacobian
cdef double LOOSEST_SOLVE = 0.03        # of a linear system: the most of its residual that GMRES may leave,
cdef double TIGHTEST_SOLVE = 1e-9       # and the least, with which two iterations reach rounding
cdef double FAR_CHANGE = 0.1            # of a row: an iteration that moves one so far is still searching
cdef double LONG_SEARCH = 4             # such iterations: a much longer step would fail, at great cost,
cdef double REACH_GROWTH = 1.6          # and each one fewer allows a step this much longer
cdef double NEWTON_GROWTH = 1.2         # Newton steps that keep growing will soon pay for themselves
cdef double SPARSE_COST = 250           # the most that a Newton step is thought to cost before it is planned
cdef double FEW_STEPS = 100             # with fewer left, such a step is not even planned
cdef double MANY_STEPS = 1000           # with fewer left, quick but magnified sweeps count for less towards it

# ---- The step controller
cdef double TARGET = 0.4                # the error that is aimed at, over the weight, so that few steps fail
cdef double MAX_GROWTH = 4.01           # of a smooth step over the last. The .01 keeps it on the tables' grid
cdef double SECOND_GROWTH = 16.04       # of the second step below order 1, as the first is far too short
cdef double LAST_STRETCH = 1.5          # of a step, if that spares a short one before the end
cdef double MAX_RATIO = 33              # of a step to the time since a singular start
cdef double MIN_FACTOR = 0.1            # of a step after an inaccurate one, whose estimate may be wild
cdef double FAILURE_FACTOR = 0.4        # and after one that has no estimate
cdef double OPENING_SHARE = 1 / 16.0    # of the span: the longest first step in polynomials, or the time so far
cdef double OPENING_REACH = 20          # pace * h^order of a first step, over the 12th root of rtol
cdef double MUNTZ_REACH = 30            # the same in the Muentz system, over the 6th root
cdef double RISING_RTOL = 1e-4          # on that rtol, if a row rises from nothing: its early size counts
cdef double POWERS_TRIES = 4            # at a step in fractional powers, after which polynomial ones are graded
cdef double AFTER_POWERS = 3            # the growth of the next step, which no longer holds the singularity
cdef double STAY_OPENING = 2            # the same with a stay, over its lead time by the fourth root of rtol
cdef double OPENING_POWER = 4           # of the step, in the error of a first one at order 1, until it is known
cdef double OWN_TIME = 1                # of the time in which a row changes wholly: the longest graded step
cdef double RETRY_GROWTH = 1.3          # right after a failure
cdef double NEAR_START = 0.125          # of the time into a segment: a shorter step does not feel its start

# ---- The discontinuity locator
cdef double MARGIN_ROUNDING = 64 * DBL_EPSILON  # of a threshold: a switch does not flip within it,
cdef double WOBBLE = 0.01               # nor within this share of the tolerance, if it has just flipped
cdef double SHORTFALL = 10              # tolerances: a segment that ends further from a threshold flips nothing
cdef double EARLY_CROSSING = 1e-4       # of a step in powers: a sooner one may be only the error of its series
cdef double DIP_PIECES = 200            # of a step, that are searched for a dip below a threshold
cdef double SMOOTH_ENOUGH = 10          # derivatives, after which a propagated discontinuity ends no segment
cdef double SMOOTHING = 30              # by which each derivative that it gains lowers a step's error
cdef double CANCELLING = 1 / 16.0       # of a step: one that follows its cause so soon nearly cancels it
cdef double PROPAGATED_OPENING = 0.5    # of the failed step: the first after such a discontinuity
cdef double PROBES = 200                # over the span: the least calls of a function in search of a pulse
cdef double SURPRISE = 30               # tails of its series: a value further from it is a pulse
cdef double SUSPECT_ERROR = 1e-3        # of the weight: a step that errs more is searched for a kink,
cdef double SUSPECT_FALL = 0.1          # if the series of f falls by less than this in four terms
cdef double SMOOTH_ORDER = 4.5          # differences that fall as a higher power of their spacing show none
cdef double SURE_ZOOMS = 3              # in which they must not, for a kink to be believed
cdef double POLE_GROWTH = 16            # of the differences, beyond which it is a pole
cdef double ISOLATED = 0.125            # of those at a kink: with more elsewhere in the step, it is noise
cdef double NEAR_LIMIT = 1e-4           # of a step: a kink so near its limit is that limit

# ---- Sensitivities across discontinuities that move
cdef double SINCE_JUMP = 1e-3           # weights over the time since one: the error allowed in dy/dt
cdef double WITHIN_STEP = 3             # weights over the step: likewise, where a lag brings it back
cdef double LAG_TIGHTENING = 30         # of rtol with a fixed lag, whose time derivative loses digits
cdef double SWITCH_TIGHTENING = 100     # likewise of the steps towards a switch of the state
cdef double LEAST_JUMP = 1e-3           # of the tolerance: a smaller jump of f is not followed through a lag
cdef double LEAST_RISE = 3e-7           # of a row: a brief step with less leaves its slope as it was
cdef double UNRESOLVED = 1e-12          # of the span: a switch that flips so soon after a jump moves with it

# ---- Diagnosis
cdef double PACE_PERIOD = 5000          # steps between two checks of the pace
cdef double HOPELESS = 100              # times the steps allowed: a run that would need more is given up
cdef double CHATTER_PERIOD = 1000       # steps between two checks for a function that chatters
cdef double NOISY_STEPS = 150           # that show noise near the tolerance: their errors would add up past it
cdef double STEEPENINGS = 4             # of f over collapsed steps, which make it a pole
cdef double POLE_SPACINGS = 1e6         # of floating-point times: only in shorter steps do those count
cdef double POLE_SHARE = 0.01           # of a row's peak: if f adds more between two times, it is unresolved
cdef double HELD_STEPS = 6              # at one length for want of Newton's method, which make it stiffness
cdef double BEARABLE_WORK = 2e7         # rows by steps, beyond which a function's sparsity is asked for
cdef double FLIPS = 16                  # of one switch,
cdef double SLIDING = 1e-5              # within this share of the span, mean that it holds the state
