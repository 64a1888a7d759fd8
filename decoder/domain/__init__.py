"""From a user's own prose to the language models that each front end needs."""
