"""A running learner as the contents of a file, and back."""

from collections.abc import Mapping
from typing import Any

from testbed.learner import OnlineLearner, Task
from testbed.learner_factory import LearnerLike, make_learner
from testbed.saved.objects import built_in_learners
from testbed.saved.state import as_new


def learner_contents(learner: Any, task: Task, recipe: LearnerLike | None) -> dict[str, Any]:
    """`recipe` makes a learner that has `state` and `restore` anew. Without one, the learner is kept whole.

    The task comes first, so that whatever the learner holds of it is stored as a reference.
    """
    if recipe is None or type(learner) in built_in_learners().values():
        return {"task": task, "learner": learner}
    return {"task": task, "recipe": recipe, "state": learner.state()}


def learner_from(contents: Mapping[str, Any]) -> OnlineLearner:
    if "learner" in contents:
        return contents["learner"]
    return resumed(make_learner(contents["recipe"]), contents["task"], contents["state"])


def resumed(learner: Any, task: Task, state: Any) -> OnlineLearner:
    """A new `learner`, once it has started on a task in mid-stream and taken the `state`."""
    with as_new(task):
        learner.start(task)
    learner.restore(state)
    return learner
