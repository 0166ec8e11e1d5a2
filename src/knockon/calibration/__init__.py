"""From a bank's history and its experts' views to the models' parameters."""
