"""Other toolkits' n-gram files: ARPA and KenLM's binary form."""
