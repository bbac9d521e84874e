def before_fitting(*, may_fork: bool) -> None:
    """Goes with its last call, in fit.py."""
