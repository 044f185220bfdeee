"""Every stated limit. Input past one is refused before any long work."""

PARTICIPANTS = 100_000
STRATA = 2**22
COVARIANCE_STRATA = 1_024  # joint strata, for the standard and the reconstructed covariance
ARMS = 8
LOTS = 12  # the sum of the arms' ratio, in lowest terms
LOOKS = 10
FACTORS = 64
LEVELS = 10_000  # of one factor
TOTAL_WEIGHT = 20_000  # of a rule's whole-number weights: times the largest imbalance, a vote fits in 32 bits
BLOCK_SIZE = 1_000
REPLICATES = 1_000_000_000  # trials or calibration replicates: counts are stored in 32 bits
PATHS = 10_000_000
SHARE = 1_024  # trials that share one sequence of participants
THREADS = 1_024
CELLS = 100_000  # n x effect x boundary x analysis
SCORES = 2**25  # numbers that one trial's scores take: n x effect x boundary x analysis, at the largest n
MODEL_ENTRIES = 2**25  # strata x effect, and strata x an ordinal outcome's categories
TERM_ENTRIES = 2**28  # strata x the distinct terms of all analyses
DECISIONS = 2**27  # cells x method x share
CALIBRATION_ENTRIES = 2**24  # n x strata x strata, or n x levels x levels
ADJUSTMENT_COLUMNS = 1_000  # of one analysis, its largest factor apart
ALLOCATIONS = 2**28  # paths x participants that allocate() returns
SIMULATED_ROWS = 10_000_000  # trials x participants that simulate() returns
KEPT_STATISTICS = 2**26  # paths x (2 x analysis + up to 16 null values), which analyze() holds at once
BALANCE_ENTRIES = 2**21  # values of n x the largest n, in balance()
TABLE_BYTES = 200 * 2**20
