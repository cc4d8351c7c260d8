"""The constants that tune planning, error bars and scheduling, each with its reason.

Those of the pilot, the later stages and the error bars decide the numbers of a seeded study, so
changing one changes what a method asked for by name returns. Limits of size stand beside the
checks that enforce them.
"""

# The pilot. Shares are of the budget.

PROBE_ROWS = 3  # enough to measure costs, with each model's first call left out
ROWS_OF_UNKNOWN_SIZE = 32  # bounds memory until the size of an output is known
PILOT_BATCHES = 4  # bounds the memory of a pilot, which is held whole
REUSABLE_PILOT_BATCHES = 64  # about 1 GB, since `run_pilot` must hand all its runs on
PILOT_ROWS = 20  # fewer rows give a covariance too rough to plan with
PILOT_SHARE = 0.1  # a larger budget affords a larger pilot
LARGEST_PILOT_SHARE = 0.5  # so that the plan still has something to allocate
UNPROVEN_MODELS_SHARE = 0.04  # limits the loss to cheap models that turn out to be useless
ENOUGH_EVENTS = 10  # a cheap model's threshold cannot be matched on fewer
EVENT_PILOT_SHARE = 0.2  # a pilot that looks for those events stops here
MOST_EVENT_ROWS = 10_000  # or here, so that an impossible event ends a study without a budget
CALIBRATION_ROWS = 4  # of each group under a known covariance: enough to centre the outputs

# Later stages.

GROWTH = 3.0  # a stage's cost over all before it; a larger one would rest on too few rows
MANY_ROWS = 200  # fine rows from which the covariance changes little
LATE_GROWTH = 15.0  # the growth from then on, which saves stages
MONITORING_SHARE = 0.02  # of the cost goes to rows of all models, which reveal rare disagreements
EXACT_MONITORING_SHARE = 0.2  # where models agree exactly, such a disagreement is all the error
TOLERANCE_MARGIN = 1.03  # aiming this far below the allowed variance saves a last small stage
DISTANT_TOLERANCE_SHARE = 0.6  # of a distant tolerance's price, whose estimate will improve
LEAST_WORTHWHILE_GAIN = 0.002  # with rationed fine runs, less does not justify twice the cost
COUNT_BITS = 7  # finer counts of rows would follow rounding error in the outputs
PLAN_PRECISION = 3e-4  # a plan on an estimated covariance gains nothing from more
PRICED_GROUPS = 2**17  # groups times goals; past it, smaller groups keep planning under a second
MEASURED_BUDGET_LEFT = 0.02  # of the cost; measured times are too rough to spend less than this
MEASURED_STAGE_SHARE = 0.75  # of what is left, since the next runs may be slower than the last
SPENT_BUDGET_LEFT = 0.001  # of the budget; so little is not worth another stage
USEFUL_ERROR_RATIO = 0.97  # a cheap model that cuts the error by less does not pay for itself
LATE_MODEL_SHARE = (
    0.5  # of what is left may run an added model on stored rows; it needs its own too
)

# Weights and error bars.

MAX_FOLDS = 10  # each fold's weights then rest on nine tenths of the rows
FOLD_VALUES = 2**22  # bounds the memory of one group's moments, by using fewer folds
TRUSTED_ROWS = 30  # fine rows; an error bar on fewer is too uncertain to stop a study
EXACT_AGREEMENT = 1e-8  # the unexplained share of variance at which models agree to four digits
INFLATION_ROWS = 12.0  # per cheap model; a pilot this small shows about half the residual variance
BORROWED_ROWS = 5.0  # the weight of the fitted covariance, which steadies a small group's error
TAIL_DEGREES_OF_FREEDOM = 3.0  # the allowance for unseen tails is itself a rough guess
TAIL_MARGIN = 1.2  # normal data spread this much less than expected by chance
JACKKNIFE_SHARE = 0.5  # the jackknife overstates on few rows; chosen for 95% coverage
UNSEEN_EVENTS = 2.0  # added to the error of a probability, as in Agresti and Coull's interval

# Refinement.

COMPARED_LEVELS = 3  # two differences are the fewest that show a rate
SLOWEST_RATE = 1.2  # a bias that falls by a smaller factor a level may not converge at all
FASTEST_RATE = 8.0  # a faster fall is more likely chance than convergence
RATE_UNDER_NOISE = 2.0  # first order: the cautious guess where noise hides a difference
CLEAR_DIFFERENCE = 5.0  # standard errors; a lower bar lets noise add levels
MOST_COMPARED_ROWS = 2**17  # ends the doubling of rows on levels that noise keeps hiding
LARGEST_BIAS_SHARE = 0.95  # of the target; past it, sampling would cost ten times as much or more
COMPARING_SHARE = 0.8  # of a budget; it can be large since those runs stay in the estimate

# Scheduling, in seconds. These change no number.

TASK_HERE = 0.2  # in this process: short enough for the progress bar and Ctrl-C
TASK_ELSEWHERE = 0.05  # on a worker: short enough to share the work out evenly
SHORTEST_TASK = 0.004  # sending a shorter task costs more than running it
COMMIT_INTERVAL = 0.1  # a commit takes milliseconds, so more of them would starve a wide pool
LONE_FINE_RUN = 0.001  # with a store, a slower fine run is a task of its own, and saved alone
WHOLE_BATCH_TASK = 0.25  # a quicker batch is drawn and summarised where it runs, to save traffic
TRIVIAL_RUN = 1e-5  # a quicker fine run costs less than handling it alone
CHECKPOINT_INTERVAL = 2.0  # between writes of a running summary, which is large for a field
