"""Options and behaviour that several commands share."""
