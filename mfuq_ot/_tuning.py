"""The constants that tune planning, error bars and scheduling, each with its reason.

Those of the pilot, the later stages and the error bars decide the numbers of a seeded study, so
changing one changes what a method asked for by name returns. Those of the default estimator may
change its digits. Limits of size stand beside the checks that enforce them.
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

# The default estimator: its fits.

FOLDS = 8  # more would cost more fits, and fewer would leave each fit fewer rows to learn from
MOST_TRAINING_ROWS = 2048  # fine rows that test the candidates; more would not change the choice
MOST_CHEAP_TRAINING_ROWS = 512  # a cheap model has rows to spare, so its own fit matters less
FEWEST_CHEAP_ROWS = 16  # of its own, beside given runs: two for each fold
SAMPLE_ROWS = 2**14  # free rows that are searched for the inputs' extremes
THOROUGH_COMPONENTS = 6  # get a Gaussian process too; later ones hold too little variance
HELPFUL_ERROR_RATIO = 0.8  # cheap models that cut the held-out error by less are not fitted
FEWEST_NEIGHBOURS = 16  # rows near a threshold, whose residuals place and widen a soft step
LEARNING_SECONDS = {"full": 0.4, "light": 0.15, "none": 0.01}  # one output, on 128 fine runs

# The default estimator: its learners.

FEWEST_ROWS_TO_LEARN = 10  # on fewer, only regressions on the cheap outputs are tried
ROWS_PER_SLOPE = 3  # a slope from fewer rows adds more error than it removes
MOST_FITTED_ROWS = 1024  # bounds the time of one fit, which for a Gaussian process is cubic
CHEAP_POLYNOMIAL_ROWS = 256  # a cheap model's Gaussian process takes the rest, in less time
TUNING_ROWS = 128  # or a quarter of the rows, set a process's hyperparameters, for the same reason
GOOD_ENOUGH = 1e-9  # of the variance, held out; below it the free rows' error is the larger one
WARPED_SHARE = 1e-7  # of the variance; a better fit than this is not worth the time of a search
RIDGE_SHARE = 1e-4  # of the variance; a response that others fit this well has no sharp ridge
SKEWED = 0.5  # an input with more skewness is also tried by its logarithm
MOST_LOGGED_SKEWNESS = 0.8  # a logarithm that leaves more has stretched an input's lower end
COORDINATE_ROWS = 2048  # enough to make polynomials nearly orthonormal, which is all that it takes
REACH = 100.0  # ranges of the outputs; a nearer limit would bias the fit of a heavy tail
LOGARITHMIC_REACH = 7.0  # the same limit, on a logarithmic scale: a factor of a thousand
FAR_PREDICTION = 1.0  # ranges from the runs' middle; there one fold's fit is checked by the others
FAR_OUTSIDE = 0.3  # standard deviations past the runs, from which steep polynomials need tempering
USUAL_PROBES = 256  # free rows on which the folds' fits are compared
EXTREME_PROBES = 64  # more such rows, for the inputs' extremes and again for the predictions'
PREDICTED_PROBES = 4096  # free rows that are searched for the predictions' extremes
SMALLEST_GAIN = 0.03  # of the error; a candidate that adds less is likely to add only noise
MOST_JOINING = 3  # candidates join the best one; each costs time on every free row

HIGHEST_DEGREE = 14  # reaches two periods of a sine; higher ones are too unstable
MOST_INTERACTING_INPUTS = 4  # in one polynomial; interactions of more are rarely learnable
MOST_CANDIDATE_TERMS = 1500  # bounds the time of a selection
CANDIDATE_TERMS_PER_ROW = 12  # with more, chance decides which are chosen
DEGREE_ALWAYS_OFFERED = 4  # to every input on its own, however many inputs there are
MOST_TERMS = 120  # in one expansion; each costs time on every free row
PATIENCE = 8  # steps without a gain end a selection; terms often pay only in pairs

LENGTH_SPREAD = 1.5  # prior variance of a length's logarithm about their mean, against overfitting
MEAN_LENGTH_SPREAD = 2.0  # and that of their mean, about twice the root of the dimension
SLOPE_VARIANCE = 100.0  # a wide prior on the cheap outputs' slopes, so that the runs decide them
MOST_LIKELIHOODS = 80  # in one search; a direction through 50 inputs needs about this many

FEWEST_WARPED_ROWS = 32  # on fewer, a metric and warps fit the rows and not the model
WARPED_ROWS_PER_INPUT = 4  # with fewer, they lose to a length for each input
MOST_WARPED_INPUTS = 24  # bounds the time of a Newton step
OBLIQUE_DIRECTIONS = 3  # in a metric; six predict no better, in more time
FIRST_OBLIQUE_WEIGHT = 0.6  # of the main direction; the search then starts near the fit before it
FIRST_OTHER_WEIGHT = 0.75  # of all other directions, for the same reason
METRIC_VARIANCE = 2.0  # prior, of those directions' entries and of the logarithm of that weight
BEND_VARIANCE = 0.1  # prior; a usual bend triples the slope from one end of an input to the other
BEND_REACH = 3.0  # standard deviations; past them a bend is straight, so that it cannot explode
STRETCH_VARIANCE = 4.0  # prior, of the logarithm of the slopes' ratio at the two ends of an output
MOST_NEWTON_STEPS = 25  # twice as many predict no better
SETTLED_LOSS = 1.0  # two steps that each add less to the logarithm of the posterior end the search

MOST_SEPARATE_OUTPUTS = 6  # are fitted one by one; more share a reduced basis, to save time
MOST_COMPONENTS = 12  # of that basis; the time of a study grows with them
ROWS_PER_COMPONENT = 4  # with fewer, a component describes the rows and not the model
MOST_BASIS_ROWS = 256  # more change the leading components little
SMALLEST_COMPONENT = 1e-8  # of the variance; a smaller one is not worth its fits

# The default estimator: its sum and its error bar.

FREE_ROWS_PER_RUN = 1024  # keeps their error below the fine runs', unless the fit is all but exact
LONE_ROWS = 8  # free rows; so few that lie far beyond all the others are an explosion of the fits
LONE_REACH = 4.0  # times as far as the others; a lognormal tail of deviation 1.5 stays within it
STRETCHES = 32  # of the free rows, on which the error of a point set is measured
FEWEST_STRETCHES = 4  # on fewer, that measure is too rough to weigh the predictions by
BREAK_EVEN = 0.3  # variance removed over variance added, at which predictions get half the weight
BREAK_EVEN_PER_SHARE = 40.0  # its growth with their held-out share of the variance
HIGHEST_BREAK_EVEN = 4.0  # predictions that remove this much more than they add are always of use
SEEN_SHARE_OF_MEAN = 0.45  # the biases cancel near 0.7 on smooth models, and near 0.1 on kinks
SEEN_SHARE_OF_OTHER_TERMS = 0.4  # less, since a seen row also hides the spread of the residual
FITTED_VARIANCE = 0.5  # of independent rows' variance; measured values lie between 0.1 and 0.5
LEARNING_INFLATION = 1.4  # on independent rows, the folds are correlated through their fits
CLEAR_EVENNESS = 3.0  # eight blocks of independent rows rarely vary this much less than expected
EVEN_DEGREES_OF_FREEDOM = 20.0  # the evenness of the points is known no better than this
FEWEST_DEGREES_OF_FREEDOM = 3.0  # even one outlying row says something of the scale
SEQUENTIAL_DEGREES_OF_FREEDOM = 8.0  # 2.31 errors at 95%; Pocock's bound for three looks is 2.29
FEWEST_AVERAGED_ROWS = 4  # beside other fine rows, fewer only teach: they give no variance
TAIL_ROWS = 128  # free rows in each tail, beyond the reach of the fine runs
TAIL_VARIANCE = 0.7  # of the jackknife's, for a mean: it takes one odd fit for an error of all
KEPT_DEVIATIONS = 256  # rows that show how a field's errors are correlated
UNSEEN_VARIANCE_SHARE = 0.5  # of what a soft step implies; the rows may show less, by chance
POOR_SHARE = 0.01  # a prediction that leaves more of the variance cannot vouch for unseen events
CONVINCING_ROWS = 256  # miss a regime of probability 2% less than once in a hundred studies
CONTRADICTION = 8.0  # standard errors between runs and a known mean; skewed outputs reach 6

# The default estimator: its forecasts.

USUAL_SAMPLING_RATE = 0.15  # what Sobol' points add to the rate of Monte Carlo on a residual
SAMPLING_RATE_PRIOR = 4.0  # the weight of that belief, against the squared logarithm of a block
FASTEST_LEARNING_RATE = 3.0  # a steeper learning curve soon meets a floor
RELIED_ON = 0.25  # the weight from which a cheap model's predictions need a cheaper model

# The default estimator: its planning. Shares are of the budget.

LADDER_PILOT_ROWS = 32  # the first power of two on which an error bar is trusted
LARGEST_FINE_PILOT_SHARE = 0.7  # so that something is left for the cheap models
NOISE_ROWS = 32  # a half of these, or for the fine model a quarter, get a second replica
FINE_SHARE = 1 / 3  # with less, the fine model may miss a rare regime
AMPLE_FINE_ROWS = 128  # past these, that share may fall
FINE_SHARE_OF_LARGE_BUDGETS = 0.1  # but no further, so that rarer regimes show as the budget grows
DOUBTFUL_SHARE = 0.85  # goes to the fine model while its error bar is in doubt
REPRODUCED_ROWS = 128  # before exact predictions may end a study: they miss 2% of the inputs rarely
CHEAP_PILOT_SHARE = 0.01  # lets a cheap model teach its own emulator before the first plan
MEAN_TEST_SHARE = 0.05  # tests a mean that the user gave, since no error bar shows a wrong one
MOST_MEAN_TEST_ROWS = 2**14  # these show an error of a thirtieth of the spread, in any model
DEAREST_USEFUL_COST = 0.6  # of the fine model's; a dearer model cannot repay its trial
NOISE_DOUBT = 1.5  # a noise from a few pairs may be this much larger, and hide a good model
REPLICAS_SHARE = 0.25  # of what is left may raise the replicas of the rows that have run
CLEARLY_BETTER = 0.5  # the ratio of two rough variances at which a known mean is set aside
LARGEST_GROWTH = 16.0  # of the cost, by one stage
QUICK_LEARNING_RATE = 0.5  # past it, a stage may well overshoot a tolerance
GROWTH_WHILE_LEARNING = 4.0  # which this smaller growth limits
LADDER_TOLERANCE_MARGIN = 1.3  # a stage aims this far below the allowed variance, to save stages
SMALLEST_GROWTH = 1.3  # keeps a study from stopping at the first lucky error bar
SMALLEST_STAGE = 0.02  # of the cost so far; less is not worth a trip through the queue
LEAST_LADDER_GAIN = 0.05  # of the variance; if the runs allowed can remove less, the study ends
LEARNING_SHARE = 0.12  # of a measured budget, for each of the two or three fits of a study
LAST_FIT_FACTOR = 2.0  # the last fit has more rows than the pilot's, and free rows too
LEARNING_SHARE_OF_RUNS = 0.5  # of the runs' time so far, for each fit where there is no budget
FASTEST_EMULATED_RUN = 2e-5  # seconds; an emulator of a faster model gains too little per second
MEASURED_LADDER_SHARE = 0.9  # of what is left, since the next runs may be slower than the last
MEASURED_LADDER_LEFT = 0.1  # of the cost; less does not repay another fit

# The distribution function.

ATOM_ROWS = 1 / 3  # times the root of the runs; a value that fewer share is smoothed like others
SINGLES_OF_DISCRETE = 0.1  # of the runs; this share of a discrete output's mass may be unseen
POOREST_REFERENCE = 0.8  # a residual of this share of the spread shows no more than the runs do
BLURRED = 0.35, 0.8  # residuals over the local spread, between which the runs take over the shape
CROWD_REACH = 4.0  # normal scores, over the root of the runs, on which that spread is measured
DONOR_POWER = 0.6  # of the runs: how many of the nearest may lend a row their residual
RESIDUAL_JITTER = 0.3  # of a borrowed residual; more would blur the ends of the distribution
KERNEL_ROWS = 0.7  # times the root of the fine rows: those within one deviation of the kernel
WIDEST_KERNEL = 0.5  # in normal scores; a wider one would bring the body's errors into a tail
SMOOTH_FREE_ROWS = 2**15  # a smooth term needs fewer free rows than a raw indicator
UNAVERAGED_RESIDUAL = 0.25  # of its variance may be common to all inputs that give one output
DETAIL_VARIANCE = 0.4  # that of a raw indicator less a smooth one, for a kernel of unit mass
UNSEEN_AT_ATOM = 0.5  # squared rows: the edge of an atom lies somewhere between two runs
PLANNED_TAIL_ROWS = 2.0  # fine rows beyond each planned quantile, where the budget allows them
REACH_OF_GOOD_PREDICTIONS = 4  # times as far into a tail as the fine rows alone would support
SHARP_BELOW = 100.0  # the free rows' error may matter if they are this near the runs' worth
UPPER_STRETCH = 2.0  # of an interval's upper reach, for each unit of its relative reach
MOST_STRETCH = 2.0  # a heavier tail is better shown by the degrees of freedom
TAIL_STRETCH = 1.5  # of the outer reach of a tail mean, which few runs decide
TIE_BREAKER = 0.02  # of a residual: enough to rank repeated rows, and too little to blur a relation
SHAPE_ERROR = 1e-9  # the rounding error of a skewness or a kurtosis

# Sobol' indices from ordinary rows.

PICK_FREEZE_ROWS_PER_SHARE = 16.0  # over the share that the emulator leaves, which dominates then
ROUGH_PICK_FREEZE_ROWS = 64  # for each fold: enough for a forecast, and for the folds' disagreement
DISAGREEMENT_WEIGHT = 0.7  # in the guess of a residual's indices; folds also share some errors
INNER_DRAWS = 16  # for a conditional mean of the emulator; more would cut the error by under 6%
ADDITIVE_RESIDUAL = 0.2  # the share of an emulator's residual that single inputs explain
INTERACTING_IN_RESIDUAL = 2.5  # the inputs in a usual term of that residual
CHEAP_ROWS_FOR_INDICES = 4096  # more would not teach the emulator, whose residual then dominates
LEAST_INDEX_ERROR = 1e-6  # an emulator that reproduces every run is still not known to be exact
WIDE_INDICES = 0.1  # an emulator that leaves more of the variance earns a note
RESIDUAL_INDEX_ERROR = 0.3  # the summed squared error of the guess of the residual's indices
BLIND_INDEX_ERROR = 1.0  # indices lie between 0 and 1, so even a guess errs by no more in all
PICK_FREEZE_RESIDUAL = 2.0  # a term of a difference of models varies this much more than its share
FEW_PICK_FREEZE_ROWS = 16.0  # on so many, an index has about twice its asymptotic squared error
FEWEST_PICK_FREEZE_ROWS = 6  # of the fine model; fewer give no weights and no error bar
EMULATOR_TRIAL_SHARE = 0.15  # of the budget; it is lost if the study turns to pick-freeze rows
SLOWEST_INDEX_RATE = 0.25  # even an emulator that has learned nothing yet is expected to improve so
AMPLE_COST = 1e12  # fine runs; at this cost no least number of rows matters to a forecast

# Guided runs: when, and how many. Rows are those of the fine model.

RARE_SHARE = 0.07  # of the ordinary rows; two of the pilot's 32 say little of an event's edge
ROWS_TO_SHOW_RARITY = 24  # fewer often miss an event that is not rare at all
NEAR_CERTAIN = 0.8  # of them; the runs then search for the opposite event
FAR_TAIL = 0.0099  # ordinary rows within a usual budget do not reach a quantile further out
FEWEST_GUIDED_ROWS = 32  # a budget with fewer left is better spent on ordinary rows
LARGE_BUDGET_ROWS = 2**17  # with more, ordinary rows get a long trial before any is guided
LONG_TRIAL_ROWS = 2**12
ORDINARY_SHARE = 0.35  # of the budget serves the rest of the report, beside a far quantile
AMPLE_GUIDED_ROWS = 900  # a larger budget explores no more, since the fits grow slow
EXPLORING_SHARE = 0.6  # the error falls faster with these rows than with the correcting ones
EXPLORING_ROUNDS = 4  # more would be trips through a queue that gain little
FIRST_EXPLORING_ROWS = 32  # and two for each input, where a tolerance may end the study early
FEWEST_EXPLORING_ROWS = 10  # fewer are not worth a round
FEWEST_CORRECTING_ROWS = 32  # the fewest on which an error bar is trusted
FIRST_CORRECTING_ROWS = 64  # under a tolerance; they give about 3% on a well-learned edge
FIRST_FAR_SHARE = 0.7  # of the first round searches in all directions, as the guide knows little
LATER_FAR_SHARE = 0.2  # of later ones, for regions that it has not met
FAR_SHARE = 0.3  # of the budget does so in all, if the edge is soon known
SETTLED_DOUBT = 0.03  # of the probability; the pool's error and the floor are then the larger
DEAREST_GUIDING_COST = 0.25  # of the fine model's; a dearer one cannot screen enough rows
CHEAP_EXPLORING_SHARE = 0.2  # of a round's cost, for runs of the cheap model alone
CHEAP_EXPLORING_ROWS = 512  # more would not be learned from
QUICK_GUIDING_SECONDS = 20.0  # a shorter budget of seconds cannot afford Gaussian processes
SHORTEST_GUIDING_SECONDS = 2.0  # nor a still shorter one any guide

# Guided runs: the guide.

MOST_EDGE_ROWS = 640  # teach it; the time of each prediction grows with them
MOST_IMPLIED_ROWS = 384  # and so many cheap runs, as the fine values that they imply
EDGE_TUNING_ROWS = 160  # set a process's hyperparameters, whose time is cubic in them
OUTLYING = 4.0  # usual distances from the threshold; a run further off calls for a tamed scale
LOCAL_FIT_HANDICAP = 2.0  # held-out runs crowd at the edge, and miss such a fit's errors elsewhere
EXACT_EDGE = 1e-7  # polynomials with this held-out error leave a Gaussian process nothing to add
RIDGE_EDGE = 1e-3  # a response that others fit this well has no sharp ridge
NO_HELP_NEEDED = 1e-5  # nor does it need a cheap model
HELPFUL_EDGE_RATIO = 0.5  # a cheap model that cuts the error by less does not repay its stage
ERROR_NEIGHBOURS = 5  # runs whose residuals give the local error; fewer make it erratic
ERROR_AT_A_RUN = 0.15  # of the held-out variance remains beside a run, as noise would
MOST_ERROR_GROWTH = 100.0  # of the variance far from all runs, lest the search be lost out there
LEAST_SPREAD = 1e-7  # of a response's deviation: the error of a fit that is exact
SURPRISING_MARGIN = 6.0  # errors; a run in the event that is predicted further outside is a warning

# Guided runs: the search on the guide, and the choice of rows.

SEARCH_ROWS = 2**12  # free rows in each step
SEARCH_STEPS = 8  # enough to reach a probability of 1e-10 in many dimensions
SEARCH_ELITE = 150  # effective rows that each step keeps; fewer lose regions
SETTLED_POWER = 0.7  # weights that need no more tempering than this have found the event
POOL_ROWS = 2**16  # free rows of an estimate, whose own error is then about half a percent
SEARCHED_INDICES = 2.0, 6.0  # reliability indices; the search looks no nearer and no further
REACH_PER_INDEX = 1.5  # scores this much narrower than an index pass a plane there in 7% of draws
FIRST_REACH = 3.0  # the deviation of the widest scores, before any index is known
NEGLIGIBLE_FACTOR = 30.0  # a region with this much less probability than the event is not sought
DEFENSIVE_SHARE = 0.2  # of a pool is drawn around the origin, which bounds every weight
MOST_CENTRES = 24  # of a mixture; they follow a curved edge, or that many regions
MIXTURE_VALUES = 160  # centres times inputs; more cannot be placed from one step's rows
LEAST_MIXTURE_VARIANCE = 0.5  # narrower Gaussians would give weights of infinite variance
EXPLORING_SPREAD = 1.5  # exploring doubts the guide this much more than it does itself
EXPLORING_POWER = 0.7  # and flattens the doubts, so that lesser regions get runs too
CONTROL_REACH = 1.2  # errors on each side of the edge, over which the control rises from 0 to 1
DOUBT_SHARE = 0.6  # of the correcting rows follows the guide's own doubt, and the rest its ranking
NEAREST_TO_EDGE = 0.02  # of the event's probability; nearer rows are not favoured any further
PLAIN_SHARE = 0.03  # of them go where the distribution does, so that no point is out of reach
EVERYWHERE_SHARE = 0.04  # and these to any point of the pool alike
UNMET_PLAIN_SHARE = 0.8  # where no run has met the event, plain rows give its bound

# Guided runs: the error bar.

UNSEEN_DISAGREEMENT = 1.5  # rows' worth of the event's probability that the runs may have missed
FEWEST_HITS = 5  # weighted runs in the event, for its error bar to be trusted
ROUGHEST_TRUSTED = 0.25  # relative error; a larger one is itself too uncertain
CLEAR_SPREAD = 2.0  # standard errors by which a score's variance must pass 1 to count as importance
