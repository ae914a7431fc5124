"""What users call: `Database`, `locate`, `compare`, export and the estimator."""
