"""Whether a results file and a checkpoint come from one run.

Both hold the job and a random `run_id`. Files of earlier releases lack that, and are told apart by
their jobs alone.
"""

from typing import Any

from mpinegf.job import job_from_toml
from mpinegf.storage.results import Result


def mismatch(results: Result, metadata: dict[str, Any]) -> str | None:
    """Say what shows that results and a checkpoint come from different runs, if anything does."""
    if keys := results.job.physics_differences(job_from_toml(metadata["job"])):
        return f"they differ in {', '.join(keys)}"
    identities = {results.provenance.get("run_id"), metadata.get("run_id")}
    if len(identities - {None}) > 1:
        return (
            f"the checkpoint's run began at {metadata['created']}, and that of the results "
            f"separately at {results.provenance['created']}"
        )
    return None
