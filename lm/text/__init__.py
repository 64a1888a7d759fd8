"""From text files to flat arrays of word ids."""
