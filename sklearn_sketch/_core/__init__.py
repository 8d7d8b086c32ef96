"""What every family of estimators shares. Nothing here imports an estimator."""
