"""Hot words for CTC networks, which change with each call and need no new search."""
