"""Limits on input. Past one, the event is rejected as `limit`."""

RECORD_BYTES = 16 * 2**20
NESTING = 256  # levels that are always read; the decoder gives up some way past this
NAME_LENGTH = 256  # characters in an id, or in the name of a community, symptom, covariate or category
MINUTES = 1500  # the longest day has 25 hours
COVARIATE_SIZE = 1e15
SYMPTOMS = 64  # names per community and day; the model follows as many
COVARIATES = 64  # per community
CATEGORY_VALUES = 10_000  # per community, over all its covariates
PLACE_KINDS_A_DAY, PLACE_KINDS = 16, 64  # per community, on a day and in a window, besides the usual ones
PEOPLE = 5_000_000  # per community and day
COMMUNITIES = 100_000  # per partition
HELD_EVENTS = 256  # per community, waiting for their date to be borne out
REJECTED_BYTES = 4096  # of the original, kept in a `rejected` record
