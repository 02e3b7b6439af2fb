"""Design questions: a study solves a model at many points. Internal: programs use `sojourn.study`."""
