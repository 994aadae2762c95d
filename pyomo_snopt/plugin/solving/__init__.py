"""From a Request to an Outcome, without changing the model. `session` holds the steps."""
