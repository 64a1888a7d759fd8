"""Zhang and Huang's word association and improved trigram."""
