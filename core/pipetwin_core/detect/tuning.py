"""Every tuned number of the detectors, with its unit and its origin.

An origin is one of three kinds. *Derived*: it follows from the reason given. *Practice*: a rule of thumb of the field.
*Benchmark*: a judgement that was tried on the simulator, the reference cases and the measured mains, and not swept for
its best value; `benchmarks/detection.py` and `benchmarks/mains.py` show what a change does. "Accuracy" as a
unit is the instruments' combined stated accuracy at that duty. "Odds" are natural logarithms.
"""

# Which readings are evidence

REST_FLOW = 0.03  # of the usual flow. Practice: meters cut off at 1 to 3 %, and read a little above zero at rest
TRICKLE = 0.1  # of the usual flow. Derived: the loss is then 1 % of the usual, which is within a transmitter's error
CREEP = 0.02  # m/s. The same as REST_FLOW, until the usual flow is known: 2 % of an ordinary 1 m/s
LEAST_PRESSURE = 1e4  # Pa. Derived: below a metre of head, the line's profile decides a hole's flow, not the gauge
ASSUMED_ACCURACY = 0.5  # Practice: meters whose accuracy is not stated are usually twice as good as is assumed
SPIKE = 4.0  # accuracies from both readings before it. Derived: noise lies within the accuracy, so this is never noise
SPIKE_OVER_SCATTER = 5.0  # times the usual change between readings. Derived: 4.8 standard deviations
SURGE = 0.1  # share by which flow and loss move within one block. Practice: slower changes raise no water hammer
SURGE_LASTS = 60.0  # seconds for which a single reading's friction figure is withheld after that. Benchmark
LIVE_LINK = 0.05  # of its changes, after which it stands still, at most. Benchmark: coarse values do so more often
LONGEST_OUTAGE = 2700.0  # seconds, after which a station's only sensor is blamed, and not its link. Practice
SIGN_OF_LIFE = 0.5  # of two sensors' accuracy. Derived: a deadband of one sensor's accuracy moves by 0.7
PAIRED = 0.6  # of a meter's interval. Derived: just over half, so one of two staggered meters always has a partner
SMALLEST_SCALE = 10.0  # times CREEP, the least flow that an imbalance is reckoned against. Derived: a fifth of 1 m/s
SPIKE_BY_FLOW = 1.5  # times the meters' combined share, in the friction. Derived: twice one of two equal meters'

# Blocks

BLOCK = 30.0  # seconds. Derived: three blocks decide, so a burst is reported in under two minutes
BLOCKS_IN_BASELINE = 120  # at least. Derived: enough to learn the noise to 7 %
OTHER_PACE = 1.6  # times as fast or slow, from which the noise is learned anew. Derived: white noise moves by a quarter
KEPT_BLOCKS = 288  # Derived: the longest step window, and the blocks before it
MOST_BETWEEN_CHECKUPS = 1440  # blocks. Derived: a day of readings each minute; it bounds the memory
FAST_BETWEEN_CHECKUPS = 480  # the same for readings faster than the blocks, as in a large live plant
NEWEST = 8  # blocks that say where a signal lies now. Derived: their median is known to half the white noise
# A large and a small step wait this part of their age for the next look. Derived: so a report is that late at most
LOOKS_AGAIN = (4, 2)
WEIGHED_AGAIN = (0.5, 1.5)  # of its age, likewise, for a step that is still open and for one that has come to nothing
VOLUME_LAG = 20  # a leak's volume trails by this part of its age at most. Derived: 5 %, within the error of a small one

# Transients

SLOWEST_WAVE = 500.0  # m/s. Practice: pressure waves run at 300 m/s in plastic and 1200 m/s in steel
RINGING = 30.0  # seconds that a pump or a damped meter takes to settle. Practice
RINGING_PASSES = 8  # of a wave along the line, until friction has damped it. Benchmark
JOLT = 5.0  # times the white noise, between two blocks, from which the line is in a transient. Derived: rarely noise
CALM = (1.5, 6.0)  # accuracies: the least and the most that this comes to
LARGEST_JOLT = 3.0  # usual flows. It only bounds the arithmetic
UNSEEN_JOLT = 0.3  # usual flows, taken to lie at the end of a gap. Practice: a change of duty, or a flush valve
LAGS = (0, 1, 2, 3, 4, 6, 9, 14, 24, 40)  # blocks; changes are grouped between these. Derived: each half as long again
LONGEST_FITTED_LAG = 9  # blocks
FITTED_SECONDS = 330.0  # Derived: three times the largest clock error or damping that plants live with, 100 s
FITTED_PACE = 150.0  # seconds between blocks. Derived: with more, a transient is over in one, and only noise is fitted
UNKNOWN_TRANSIENT = 0.2  # of a change of flow, that may show as an imbalance until it is learned. Benchmark
RAMP_ERROR = 1.0  # of the loss, for a change of the whole flow within a block. Derived: it spans all of the loss
TRANSIENT_MARGIN = 2.0  # on the variance that a transient leaves, whose tails are heavy. Benchmark
TRANSIENT_BIAS = 0.5  # of what a transient leaves, that is the same each time and so never averages out. Benchmark
LEAK_OVER_BIAS = 2.0  # times that bias, from which a step may be a leak. Benchmark: a leak is favoured
CORRECTION_ERROR = 0.1  # of what is taken out for a transient, likewise, as it was learned at other duties. Benchmark
TRANSIENT_LASTS = 4  # blocks over which what it leaves does not average out. Benchmark
LEVEL_DOUBT = 20.0  # accuracies by which a signal's level may be off while its transients are learned: in effect, any
TRANSIENT_PATIENCE = 6.0  # blocks in a transient that count as much as all that was known before. Benchmark
TRANSIENT_ODDS = 7.0  # by which fitted terms must beat none at all. Derived: a thousand to one
TRANSIENT_MEMORY = 3000.0  # blocks in a transient. Derived: some days of a restless line, as a clock creeps
ONE_WAY = 0.9  # of the volume, net. Practice: what rings back after a stop is under a twentieth
LARGE_LAG = 20.0  # seconds, beyond a wave's passage. Practice: more than a meter's usual damping
LAG_KNOWN = 100  # blocks in a transient, from which a lag is stated. Derived: five for each term that is fitted
SLOWEST_FADING = 0.15  # of the variance, from one lag to the next, however short the line. Benchmark: damped meters

# Noise

WINDOWS = (4, 16, 48, 128)  # blocks over which slow noise is measured. Derived: evenly spread up to the longest step
# A window is compared with this many more than it holds. Derived: adds under a fifth of the variance
BLOCKS_BEFORE = 18
BEFORE_WEIGHT = 0.65  # of those blocks; the expected level supplies the rest. Benchmark
FIRST_WHITE = 0.5  # accuracies, until it is learned. Practice: repeatability is a fraction of the accuracy
MOST_WHITE = 3.0  # accuracies. Derived: what lies beyond is no instrument's noise, and does not average out
LEAST_WHITE = 0.02  # accuracies. It keeps noiseless data from giving infinite weights
LEAST_WANDER = 0.1  # accuracies. Practice: the daily swing of temperature moves a sensor by about this much
FIRST_WANDER = 0.15  # accuracies, until it is learned. Derived: half as much again
NOISE_MEMORY = 2000.0  # blocks for the white noise. Derived: it is then known to 2 %
WINDOW_MEMORY = 300.0  # windows for the slow noise. Derived: it is then known to 4 %
PRIOR_WINDOWS = 4.0  # that the first guess counts for
WINSOR = 4.0  # standard deviations at which a value is clipped before noise is learned from it. Practice
STRAY = 7.0  # the same before it goes into a bin. Derived: a coarse sensor's flip is 6 of them, and must keep its mean
MODEL_ERROR = 0.025  # of a fault's own effect. Benchmark: a hole's flow and a fouled wall follow the formulas this well
WANDER_IN_STEP = 0.6  # of the wander's variance, until the slow noise is measured, and half that at least. Benchmark
MOST_CAUTION = 1.4  # times SIGMAS, once the white noise is known. Benchmark
SMALL_BATCH = 0.1  # of the blocks that the noise was learned from. Benchmark: so few may hold no calm ones
QUIETER = 1.5  # times less scatter, from which what was learned early is forgotten. Derived: three standard errors
FULL_BIN = 50  # blocks. Derived: the white noise of a bin's mean is then below the least wander
KNEES = (0.7, 0.25)  # of the usual flow and loss, below which noise stops shrinking, at the least. Practice
LEAST_TAP_ERROR = 0.004  # of the loss. Benchmark: how the loss divides between spans moves a little with the duty

# Steps

WATCH_LIMIT = 11.0  # odds at which the watch calls a checkup. Derived: well under those of SIGMAS, so in time
WATCH_SHIFT = 1.5  # floors: the step that it is best at. Derived: about the 0.5 % leak; it calls from half of this
WATCH_BLOCKS = 2.5  # that it takes at least, so that one or two bad blocks call nothing
SIGMAS = 6.0  # Derived: with a block each minute and some ten windows, Gaussian noise passes this once in 100 years
FEWER_TRIES = 4.0  # off its square, for each e-fold of the window. Benchmark: 2 by chance alone, and the floor helps
SUSPICIOUS = 0.5  # of the threshold: a step this large is looked at again. Derived: about three standard deviations
LEAST_STEP_BLOCKS = 3  # Derived: the fewest of which a median ignores one
RESTLESS_BLOCK = 1 / TRANSIENT_LASTS  # of a calm one, as those of one transient are off together. Derived
LEAST_STEP_SECONDS = 20.0  # Practice: air or solids pass through a meter in less
STEP_PASSES = 2.5  # of the slowest wave along the line, on top. Derived: the ends may disagree until it is back, in 2
BALANCE_FLOOR = 0.42  # accuracies. Derived: finds a leak of 0.5 % with two meters of 0.5 %, with a margin of 40 %
LEAST_LEAK = 0.002  # of the flow. Derived: a liquid that warms by a few degrees along the line swells as much
LEARNING_FLOOR = 1.5  # accuracies, while the meters' mismatch is not yet known at every flow. Benchmark
LEAST_LEAK_WHILE_LEARNING = 0.015  # of the flow. Benchmark
LOSS_FLOOR = 1.5  # accuracies. Benchmark
LEAST_LOSS_CHANGE = 0.015  # of the loss. Derived: the error of Colebrook's formula between two duties
SLOW_BALANCE_FLOOR = 0.9  # accuracies. Derived: three times AGEING
SLOW_LOSS_FLOOR = 1.4  # times the floor for a step. Benchmark
REST_FALL = 0.1  # of the static head, from which a line counts as draining. Practice: less may be air at the top
NAMED_FROM = 0.7  # of the floor: a step that passed it is still named if it measures this much afterwards
LONGEST_STEP = 3600.0  # seconds. Practice: a valve or a plug of debris takes less, and a loss that takes more is slow
# Of a standing fault's effect, added to the floors. Benchmark: six times MODEL_ERROR, for a new duty
FAULT_MARGIN = 0.15
UNKNOWN_PRESSURE = 4.0  # times that, where the pressure that drives a leak is not measured. Benchmark
TRANSIENT_TAILS = 4.0  # on a transient's variance in the step test. Benchmark: its tails are far from Gaussian
STEPS_OFF = 1.5  # of a coarse sensor's steps. Derived: half a step before, and a whole one that it may then flip by
WHOLE_STEPS = 0.05  # of a step, by which rounded values' moves may miss a multiple. Derived: a density adds about 0.01
# Seconds that a large and a small step must last in coarse or compressed values. Benchmark: they smear a spike for
# minutes
LOGGED_STEP = (600.0, 1500.0)
RISE_LASTS = 240.0  # seconds that a step must last if it cannot be a leak. Practice
SMALL_RISE_LASTS = 2400.0  # seconds, for one of under twice the floor. Practice: it is not urgent, and most pass
SMALL_LEAK_LASTS = 2.0  # times the line's ringing, likewise. Benchmark: a long line packs and unpacks for as long
LONGEST_LAG = 180.0  # seconds. Derived: a clock that is 100 s off, and most of a damping of 45 s
STEADIEST = 0.1  # of a transient's variance, that is left to a step that has stood still for twice its least time
SURGE_FADES = 0.75  # of its peak: a change in a transient that has fallen to this is still passing. Benchmark
SAME_STEP = 30  # blocks within which a second step is the first one going on. Benchmark
UNDATED = 0.05  # of a step's weight, at most, in blocks that do not date it. Benchmark: the ramp of the run before
HOLDS = 0.6  # of a step, that its median, its newest blocks and its first jump must each show. Benchmark
HIGH_FLOW_FLOOR = 0.6  # of the accuracy at a high flow, where the learned threshold has risen already. Benchmark
COARSE_MOVES = (0.65, 0.9)  # of the blocks: a sensor that moves in fewer is coarse, or nearly so. Benchmark
NO_MOVE = 1e-4  # of the usual loss. Derived: a thermometer's noise moves the static head by less
EXPLAINS = 0.4  # of a step, from which something else may be its cause. Derived: what HOLDS leaves
COARSEST = (0.02, 0.2)  # of the usual flow and loss. Practice: a larger move is a change of duty, not a step
LOCAL_BLOCKS = 32  # the newest, whose own scatter counts. Derived: it is then known to 15 %
LOCAL_WHITE = 0.85  # of that scatter. Derived: one standard error below it
FAINT = 0.1  # of the best blocks' weight. Derived: a block with less has three times their error, and shows nothing
FADED = (0.35, 0.5)  # of the floor, at which a young and a settled fault end. Derived: half of what names each

# The baseline

OTHER_DUTY = 2.5  # times the usual flow so far, from which that was only a trickle and is forgotten. Benchmark
LEAST_BLOCKS = 10  # of flow, before anything is fitted
# Seconds. One this short is fitted once, at its end, as it would take about as long to find a leak
SHORT_BASELINE = 900.0
FIRST_CHECKUP = 14  # blocks, on average. Derived: LEAST_BLOCKS, and half of STAGGER
STAGGER = 240.0  # seconds over which a large plant's checkups are spread. Derived: 10,000 of them take about 80 s
BASELINE_FILLED = 0.9  # of its length, in usable time. Derived: allows for the readings that screening takes out
BASELINE_TRIES = 0.05  # of its length, between two tries to complete it. Derived: half of what may be missing
START_UP = (0.25, 86400.0)  # of the baseline, and seconds at most, in which no small set-up fault is named. Practice
REST_CREDIT = 19.0  # times the time of flow that time at rest may count for. Practice: some pumps run an hour a day
GAIN_ERROR = 0.03  # of the loss. Derived: Colebrook's formula, the meter and the bore together
ROUGHNESS_ERROR = 0.5  # of `twin.design.rougher`. Practice: a table's roughness is right within a factor of two
HEIGHT_ERROR = 0.005  # of the static head. Practice: levels and density are known this well
VARIED = 1.3  # highest over lowest design loss, from which an offset can be told from friction. Benchmark
# Of the loss, by which a full line's pressure at rest may wander. Derived: twice LEAST_LOSS_CHANGE
LEVEL_AT_REST = 0.03
NEVER_CALM = 0.5  # accuracies that transients may add to all the bins alike. Derived: more than the instruments wander
WRONG_GAIN_ODDS, WRONG_OFFSET_ODDS, UNLEVEL_REST_ODDS = -3.6, -3.0, -4.0  # Practice: one set-up in 20 to 50 has each
METERS_APART = 2.0  # accuracies. Derived: neither meter's error can then account for it
# Of the loss, that transients may add before one meter is blind. Derived: FOULING_SIGMAS times this hides a burst of a
# quarter of the flow, halfway along
UNSETTLED = 0.07
OVERDUE = 2.0  # times the baseline's length, after which a pipe that is still learning counts as blind
LONG_UNJUDGED = 86400.0  # seconds of flow with no usable reading, likewise. Derived: longer than any night's low flow
CHOSEN_FILLED = 0.2  # the same where the user chose its end. Practice: they know of the gaps
MISMATCH = (0.1, 0.3, 0.2)  # spread of the gain (of the flow), and of the zero and the bend (accuracies). Practice

# Weighing the causes

LONGEST_HORIZON = 2 * 86400.0  # seconds of readings that make up the present. Derived: two rounds of a daily duty
HORIZON_BLOCKS = 144  # at least. Derived: the mean of its white noise is then below the least wander
HORIZON_SHARE = 0.25  # of the time watched, at most. Derived: the baseline then lies mostly outside the present
HORIZON_RINGS = 12  # times the line's ringing, at least. Derived: each of its SLOTS then outlasts a transient
UNRULY_HORIZON_BLOCKS = 336  # where the loss strays from the model. Benchmark: two weeks of the measured mains
UNRULY_STEP_BLOCKS = 24  # that a step must last there, unless it may be a burst. Benchmark: their excursions last hours
FLOW_CLASS = 0.12  # relative width of a bin of flow. Derived: a daily duty fills five
YOUNG = 0.5  # horizons for which a step is weighed against what lay just before it. Derived: one round of a daily duty
MOST_DOUBTS = 60  # that recalibrations may add to a baseline. It bounds the memory
MOST_BINS = 600  # of a baseline that cannot be completed. It bounds the memory
WANDER_SHARE = 0.1  # of the wander that each checkup renews. Derived: it is then known to about 10 %
# Of the horizon, for which slow noise stays the same. Derived: the half day between a daily swing's extremes
SLOW_LASTS = 0.25
PLAINLY = 3.0  # errors by which an estimate must differ from another to count as different. Derived: 1 in 370 by chance
# Times the expected misfit, from which the bins that fit worst count for less. Derived: rare by chance from 5 bins on
ODD_BINS = 2.0
PLACING_FLOW = 1 / 32  # of the horizon, in flow, before a step is settled. Derived: an hour and a half on a grown pipe
OLDEST_STEP = 2.0  # horizons after which it is settled without. Derived: its bins would be dropped
SLOTS = 8  # bins of time in a horizon or a baseline
AGEING = 0.3  # accuracies that sound instruments move from their baseline. Practice: a year's drift is within one
SEASONS = 0.02  # of the loss, with no thermometer. Derived: water that cools by 10 K loses 4 % more
EVENT_ODDS = -4.0  # of any one new fault. The odds in `causes/` come on top. Derived: two at once are far rarer
REVISED_ODDS = -3.0  # that a standing fault was given the wrong place, or the wrong cause. Benchmark
STAY_ODDS = 1.0  # for the cause that was named last, so that close odds do not swap it back and forth
ODD_REST_ODDS = -8.0  # that the pressure at rest changed for a reason of its own, such as a shut valve. Practice
SURE = 0.95  # chance from which a slow change is named, or a standing one renamed
FRESH_WEIGHINGS = 4  # of a step, in which its likeliest cause is named however close the odds. Benchmark
SURE_ENOUGH = 0.85  # the same for a slow leak against a drifting zero, with one meter. Benchmark
LEAK_FIRST = 0.35  # chance from which a leak is named before a likelier fault. Derived: missing one costs twice as much
LEAK_BEFORE_GOOD_NEWS = 0.1  # the same where the rival is good news, or would take back a leak that was named
RULED_OUT = 0.01  # chance below which a leak goes unmentioned
NO_DOUBT = 0.001  # chance below which no rival is mentioned, and fouling is taken as certain. Derived: a tenth of that
POSITIONS = 101  # tried for a leak. Derived: finer than UNEVEN
UNEVEN = 0.012  # of the length. Benchmark: friction is not spread quite evenly along a line
UNEVEN_EXTRA = 0.15  # of the length, for each share of the loss that is fittings, fouling or a restriction. Benchmark
SLOW_LEAK_ODDS = 2.5  # with two meters, whose floor already keeps ageing out. Benchmark
METER_ODDS = -0.5  # for each meter. Benchmark: a leak at one end and a wrong meter there look the same at first
OFFTAKE_ODDS = -1.5  # likewise, but to blame its meter leaves the middle of the line unwatched. Benchmark
DRAW_SPREAD = 0.3  # of itself, by which an offtake's draw differs from one time to the next. Practice
ZERO_ODDS = -1.5  # Practice: a transmitter's zero jumps less often than a valve is moved
ZERO_DRIFT_ODDS = -0.5  # Practice: it drifts more often than it jumps, and more often than a hole opens slowly
SHAPE_SCATTER = 0.02  # of the loss, from which its shape says less and less. Benchmark: the measured mains
MOST_SHAPE_ODDS = 30.0  # so that a loss that no wall could give is still put down to a transmitter
LARGEST_ZERO = 15.0  # accuracies that a zero commonly moves by. Practice: a few percent of a 0.25 % transmitter's span
SETTLED_SIZE = 0.05  # of itself, by which a fault that came in a step may move slowly. Derived: twice MODEL_ERROR
GROWTH_IN_HORIZON = 0.5  # of itself, by which one that grows may do so. Derived: it took a horizon to be noticed
FOULING_LEAP = 4.0  # scatters by which fouling may jump, and its alert waits. Benchmark: the measured mains
CLEANING_LEAVES = 0.05  # of the fouling, as the spread of what a thorough cleaning leaves. Practice
BELOW_CLEAN_ODDS = -3.0  # that a cleaning takes away more than was known to be there. Benchmark
CLEANEST = -0.9  # Derived: a tenth of the baseline's loss is a smooth pipe against a badly tuberculated one
SLOW_FALL_ODDS = -4.0  # that a wall grows smoother by itself. Benchmark: the measured mains do, now and then
CLEANED_WHILE_RUNNING_ODDS = -1.5  # Practice: most cleanings need a stop
RECORDED_ODDS = 6.0  # for a cleaning that someone recorded
SHORTEST_CLEANING = 1800.0  # seconds of a stop in which a pipe can be cleaned. Practice
RECALIBRATION = 0.015  # of its reading, by which a recalibration moves a meter. Practice
SAME_CLEANING = 2 * 86400.0  # seconds between a record and a fall in loss that are taken as one. Practice
FASTEST_FOULING = 0.005  # of the loss a day, that may have grown unseen. Benchmark: the measured mains, in a bad month
TEMPERATURE_JUMP = 2.0  # K between blocks. Practice: a pipe's contents do not warm so fast
EITHER_MECHANISM = 0.6  # of the fouling, as the spread between roughness and deposit. Derived: each lies at 0.5
PRESSURE_AGEING = 2.0  # of AGEING, for a transmitter's zero. Practice: it is what drifts most
ZERO_AGEING = 0.4  # of AGEING, for the meters' zeros. Practice: most of a meter's error is in its gain
FURTHER = 0.25  # of a standing leak, from which a step on top of it is a new alert. Derived: just over FAULT_MARGIN
MOST_UNSURE = 0.15  # of a fault's size, that may be left when it ends. More is a fault that has shrunk
LEAK_SIZES = (0.01, 1.0)  # of the flow. Derived: from the floor to all of it
METER_SIZES = (0.03, 1.0)  # of the flow. Practice: a meter that jumps is off by several percent
RESTRICTION_SIZES = (0.05, 30.0)  # of the loss. Practice: up to a valve that is nearly shut
ZERO_SIZES = (0.03, 0.15)  # of the loss, or up to LARGEST_ZERO. Derived: from the floor
PLAIN_STEP = 0.0075  # of the flow. Benchmark: a smaller leak may be growing, and is placed anew as it does
PLACED = 1.25  # times the even chance, from which a leak's likeliest position is given. Benchmark
UNEVEN_RESTRICTION = 1.5  # times as uneven as fittings, as it is all in one place. Benchmark
GOOD_NEWS = 0.4  # chance of a cleaning, from which it counts as the rival. Derived: about even odds

# Severities. These are documented, and tests/detect/test_severities.py holds each.

CRITICAL_LEAK = 0.025  # of the usual flow. Practice: half the 5 % that leak-detection standards ask to find in minutes
CRITICAL_LOSS_CHANGE = 0.08  # with one meter. Derived: a leak of at least 4 %
CRITICAL_RESTRICTION = 0.5  # of the loss. Derived: a fifth of the line's capacity is gone
# Seconds, for what is no leak in rough values. Benchmark: a held spike lasts an hour or two
CONFIRMED_AFTER = 3 * 3600.0
NOTABLE_STEP = 0.05  # of the loss. Derived: the default of fouling_alert

# Fouling

SCATTER_LAG = 14 * 86400.0  # seconds. The scatter is how far the friction falls by itself in this time. Benchmark
SCATTER_MEMORY = 365 * 86400.0  # seconds. Derived: all the seasons
SCATTER_MARGIN = 2.0  # scatters below the cleanest state so far, from which the pipe has been cleaner. Benchmark
MOST_MARGIN = 0.2  # however large the scatter. Derived: with the default limits, the alert then comes by clean_at
EXCURSION = 2.0  # times its present loss, that a pipe which scatters may add for days. Benchmark: the measured mains
FOULING_CLEARS = 0.5  # of fouling_alert
TREND_POINTS = 120  # kept of one cycle
FOULING_SIGMAS = 3.5  # errors that the fouling must pass. Derived: about once in ten years of daily checkups by chance

# Sensors' health, in blocks

LIVELY = 40  # changes that a sensor must have shown before it can be called stuck. Benchmark
TIMES_LONGEST = 4  # times the longest streak that it has ended by itself. Benchmark
COARSE = 12  # a sensor that has rested this long moves in steps, and may rest for as long as the process is steady
# Wanders: the floor for such values. Derived: two meters' errors, each even within a band, before and after
SMOOTH_FLOOR = 7.0
LEAST_SMOOTH_FLOOR = 1.0  # accuracies. Practice: nobody compresses to much less than the accuracy
MOST_SMOOTH_FLOOR = 4.0  # accuracies, and twice that for a loss. Practice: historians compress to within 1.5 %
# Of the changes go on the same way, in compressed values. Derived: a third in noise, half in a random walk
SMOOTH = 0.6
# Of the blocks lie on a line with the three before. Derived: noise of a tenth of the accuracy gives 0.005
STRAIGHT = 0.2
SOMETIMES_STRAIGHT = 0.05  # the same, from which they may be compressed. Derived: ten times what noise gives
STRAYS = 0.7  # of the white noise: slow noise this large within four blocks marks such values too. Benchmark
# Times LEAST_STUCK, in logs of hourly means, whose gaps are often filled. Benchmark: the measured mains
FILLED_GAPS = 4
LEAST_STUCK, LEAST_ABSENT, LEAST_OUTSIDE = 15, 10, 5  # Derived: even with 30 % of repeats, 15 come once in 100 years
HABIT_FADES = 120 * 86400.0  # seconds. Derived: one long streak must not blunt the check for good
LONG_IGNORED = 6 * 3600.0  # seconds. Practice: flushing and backwash take less than a shift
MOSTLY = 0.7  # of a step's blocks, or another sensor's streak. Derived: the first block or two hold both states
STUCK_AT_A_STEP = 1.5  # times its longest streak, from which a sensor is blamed for a step at once. Benchmark
FOLLOWS = 0.8  # of a pressure's variance that the flow explains, from which it must move with the flow. Practice
LOW_FLOW = 0.4  # of the usual flow, below which a meter's noise may be finer than its last digit. Benchmark
SLOW_STUCK_DAYS = (3, 30)  # for a thermometer, and for one that has rested for hours before. Practice
LONG_REST = 3 * 3600.0  # seconds. Practice: a thermometer that is this still sits in a tank or a well
SILENCE = (
    60.0,
    7200.0,
)  # seconds that a sensor, and a slow one, may be silent at least. Practice: hourly, and one missed
BEYOND_ANY_PUMP = (
    10.0,
    5e5,
)  # times the usual pressure, or these Pa. Practice: a pump against a shut valve gives twice
COUNTER_FALLS = 0.02  # of a counter's changes, at most: its resets and roll-overs. Practice
LEAST_RUNNING = 0.1  # of the time, that a pump which cycles runs for. Practice
SAME_LOSS = 0.1  # of the loss while flowing. Derived: a real stop changes it by all of it

# Silence

LEAST_GAP = 30.0  # seconds. Derived: one block
# Times the usual interval, from which a pause is a gap. Derived: three lost readings pass, and four do not
TIMES_USUAL = 4.5
FIRST_READING_WAIT = 900.0  # seconds, for a pipe that has never sent. Practice: the slowest usual telemetry
PAUSE_MEMORY = 30 * 86400.0  # seconds for which long pauses count as this source's habit. Practice: a few weekends

# Reports

RESTATE = 0.1  # of a figure, by which it moves before its alert is rewritten. It bounds the writes to the store
RESTATE_LEAK = 0.02  # the same for a leak's flow and volume, which people act on
RESTATE_RISE = 0.01  # of the baseline, that the fouling must move by at least. Derived: about its error
LIKELY = 0.9  # chance from which a mechanism, or a levelling off, is stated. Derived: as the ranges, 9 in 10
NOTICEABLE = 0.02  # of the loss, from which fouling is given a mechanism. Derived: just over LEAST_LOSS_CHANGE
LEAST_POINTS = 5  # of the trend, for a forecast. Derived: two more than a curve has unknowns
RATE_MAY_CHANGE = 0.12  # of itself, in a forecast. Practice: the past does not bind the future
NINE_IN_TEN = 1.645  # standard deviations either side. Derived
BIAS_MOVES = 0.5  # of a restless line's bias, that the baseline did not share. Benchmark: its ranges then hold 9 in 10
CAUGHT = 1.3  # standard deviations above a threshold, that pass it 9 times in 10. Derived
LOOKED_AT = 1.3  # times that, as a step is only looked at now and then. Benchmark
RESOLUTION_MOVES = 1.2  # times the last one seen, that a promise allows for. Benchmark: it is learned anew each time
MIX_ERROR = 0.15  # between a deposit (0) and roughness (1). Practice: real fouling is never purely either
CLOSE_RIVAL = 0.2  # of the likelier meter's chance, from which both meters are named. Benchmark

# Set-up faults

PLAIN_OFFSET = 0.1  # of the loss, and several errors, from which an offset is reported. Derived: twice fouling_alert
# Those errors: the stated accuracy, and the fit's own. Derived: beyond any sound transmitter
OFFSET_ERRORS = (5.0, 4.0)
ROUGHEST = (3.0, 4.0)  # times the design loss, or its roughness, that an old pipe may have. Practice
FLAT = 0.3  # of a smooth pipe's loss. Derived: a bore that was entered a quarter too small gives more
LEAST_GAIN = 0.1  # of the design loss, below which there is no friction to judge. Derived: a bore 60 % larger
BELOW_SMOOTH = 0.85  # of a smooth pipe's loss. Derived: a bore 3 % larger, as between two schedules
ABOVE_DESIGN = (1.25, 1.35)  # times the design loss, for `info` and `warning`. Practice: fittings left out give less
UNSTEADY = 0.025  # of the loss. Derived: half the default fouling_alert
MEASURABLE_LAG = 0.7  # of a block. Derived: noise alone gives the fit up to half a block
FAR_OFF = 2.5  # times the design loss or that much less, which is reported at once. Practice: no start-up does that
MENDED = 0.3  # of the loss, within which it fits the configuration again. Derived: as FLAT
