"""Ways to summarise samples by weighted means. To write your own, subclass one of the classes here.

Either kind may define `start(task, clusters)`, and `freeze()` if it is to work with `freeze_at`. Each match
gets its own copy. A file that a spec names travels to Ray workers, and an edit to it plays its matches again.
"""

from algorithms.clustering.base import Clustering, Partition
from algorithms.clustering.labelled import BatchClustering

__all__ = ["BatchClustering", "Clustering", "Partition"]
