"""Models: each is a symbolic form, from which everything is derived, and the numbers for its symbols."""

# Families and kinds of part make themselves known as they are imported, and a worker process must know them all too.
from symdeg.models import text  # noqa: F401
from symdeg.models.families import negative_binomial  # noqa: F401
