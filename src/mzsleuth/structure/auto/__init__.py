"""The default method: kernel regression, learned bond breaking, retention and a learned ranking."""
