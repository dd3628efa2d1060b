"""From a model to its parameters: likelihoods, profiles, posteriors and diagnoses."""
