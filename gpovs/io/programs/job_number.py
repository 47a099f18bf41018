"""The job that a thread is simulating, which a command can name and a function is not told."""

from contextvars import ContextVar

JOB_NUMBER: ContextVar[int] = ContextVar("job_number", default=0)
