"""fit(), its result, the model file and the scikit-learn estimator."""
