"""From spoken words to written text: case, punctuation, digits, and hot words' written forms."""
