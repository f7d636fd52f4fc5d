"""The job file: its schema, its readers and their messages. No MPI, Numba or solvers."""

from mpinegf.job.durations import parse_duration
from mpinegf.job.reader import JobSource, job_from_toml, read_job
from mpinegf.job.schema import Job

__all__ = ["Job", "JobSource", "job_from_toml", "parse_duration", "read_job"]
