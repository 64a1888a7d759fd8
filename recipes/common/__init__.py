"""What the recipes share: systems, trials, tables and findings."""
