"""The tokens of a CTC network: reading them, what each one means, and spelling words in them."""
