"""Finding learner and scenario classes, telling when they change, and sending them to workers."""
