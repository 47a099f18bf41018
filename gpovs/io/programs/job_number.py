"""The number of the job that this thread is simulating, for a command's `{job}` placeholder."""

from contextvars import ContextVar

JOB_NUMBER: ContextVar[int] = ContextVar("job_number", default=0)
